//! Noticing a backup folder that will go with its container.

use std::path::Path;

const CONTAINER_MARKERS: [&str; 2] = ["/.dockerenv", "/run/.containerenv"];
/// Kubernetes and Cloud Run leave no marker, but set these.
const CONTAINER_VARIABLES: [&str; 2] = ["KUBERNETES_SERVICE_HOST", "K_SERVICE"];
/// Parts of the paths under which container engines keep their layers.
const ENGINE_FOLDERS: [&str; 3] = ["/docker/", "containerd", "/containers/"];

pub(super) fn container_warning(folder: &Path) -> Option<String> {
    let mounts = std::fs::read("/proc/self/mountinfo").ok()?;
    let has_marker = CONTAINER_MARKERS
        .iter()
        .any(|marker| Path::new(marker).exists());
    let has_variable = CONTAINER_VARIABLES
        .iter()
        .any(|name| std::env::var_os(name).is_some());
    let mounts = String::from_utf8_lossy(&mounts);
    if !is_container_storage(folder, &mounts, has_marker || has_variable) {
        return None;
    }
    Some(format!(
        "the backup folder {} is on the container's own storage, which goes with the \
         container; mount a volume there, or name one with --backup-dir or MIGRATE_BACKUP_DIR",
        folder.display()
    ))
}

fn is_container_storage(folder: &Path, mounts: &str, in_container: bool) -> bool {
    let innermost = mounts
        .lines()
        .filter_map(Mount::parse)
        .filter(|mount| folder.starts_with(&mount.point))
        .max_by_key(|mount| mount.point.len());
    let Some(mount) = innermost else {
        return false;
    };
    if mount.file_system.contains("overlay") {
        return in_container || ENGINE_FOLDERS.iter().any(|it| mount.options.contains(it));
    }
    // A machine that was made from an image keeps the image's marker, but has a disk of its own.
    let is_own_disk = mount.root == "/"
        && mount.source.starts_with("/dev/")
        && !mount.source.starts_with("/dev/mapper/docker-");
    let is_no_volume = (mount.point == "/" && !is_own_disk)
        || mount.file_system == "tmpfs"
        || mount.root.contains("kubernetes.io~empty-dir");
    in_container && is_no_volume
}

/// A line of `/proc/self/mountinfo`.
struct Mount<'a> {
    /// The folder of the file system that is mounted.
    root: &'a str,
    point: String,
    file_system: &'a str,
    source: &'a str,
    options: &'a str,
}

impl<'a> Mount<'a> {
    fn parse(line: &'a str) -> Option<Self> {
        let (place, kind) = line.split_once(" - ")?;
        let (mut place, mut kind) = (place.split(' ').skip(3), kind.split(' '));
        Some(Self {
            root: place.next()?,
            point: place.next()?.replace("\\040", " "),
            file_system: kind.next()?,
            source: kind.next()?,
            options: kind.next()?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_volume_is_told_from_the_containers_own_storage() {
        const LAYERS: &str = "/ / rw - overlay overlay rw,upperdir=/var/lib/containerd/7/fs";
        const EMPTY_DIR: &str =
            "/pods/1/volumes/kubernetes.io~empty-dir/a /my\\040data rw - ext4 /dev/sda1 rw";
        let cases: [(&[&str], bool, bool); 9] = [
            (&[LAYERS], false, true),
            (
                &[LAYERS, "/v /my\\040data rw shared:1 - ext4 /dev/sda1 rw"],
                true,
                false,
            ),
            (
                &[LAYERS, "/ /my rw - ext4 /dev/sda1 rw", EMPTY_DIR],
                true,
                true,
            ),
            (&[LAYERS, "/ /my rw - tmpfs tmpfs rw"], true, true),
            (&["/subvolumes/1 / rw - btrfs /dev/sda1 rw"], true, true),
            (&["/@ / rw - btrfs /dev/sda1 rw"], false, false),
            (&["/ / rw - ext4 /dev/vda rw"], true, false),
            (
                &["/ / rw - overlay overlay rw,upperdir=/overlay/upper"],
                false,
                false,
            ),
            (&[], true, false),
        ];
        for (mounts, in_container, expected) in cases {
            let mounts: String = mounts.iter().map(|it| format!("2 1 8:1 {it}\n")).collect();
            let found = is_container_storage(Path::new("/my data/backups"), &mounts, in_container);
            assert_eq!(found, expected, "{mounts}");
        }
    }
}
