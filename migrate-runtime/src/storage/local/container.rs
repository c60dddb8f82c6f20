//! Noticing a backup folder that will go with its container.

use std::path::Path;

const CONTAINER_MARKERS: [&str; 2] = ["/.dockerenv", "/run/.containerenv"];

pub(super) fn container_warning(folder: &Path) -> Option<String> {
    let mounts = std::fs::read_to_string("/proc/self/mounts").ok()?;
    let in_container = CONTAINER_MARKERS
        .iter()
        .any(|marker| Path::new(marker).exists());
    if !is_container_storage(folder, &mounts, in_container) {
        return None;
    }
    Some(format!(
        "the backup folder {} looks like the container's own storage, which goes with the \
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
    let is_no_volume = mount.point == "/" || mount.file_system == "tmpfs";
    mount.file_system.contains("overlay") || (in_container && is_no_volume)
}

/// A line of `/proc/self/mounts`.
struct Mount<'a> {
    point: String,
    file_system: &'a str,
}

impl<'a> Mount<'a> {
    fn parse(line: &'a str) -> Option<Self> {
        let mut fields = line.split(' ').skip(1);
        Some(Self {
            point: fields.next()?.replace("\\040", " "),
            file_system: fields.next()?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_volume_is_told_from_the_containers_own_layer() {
        let mounts = "overlay / overlay rw 0 0\n/dev/sda1 /my\\040data ext4 rw 0 0\n";
        assert!(is_container_storage(
            Path::new("/root/backups"),
            mounts,
            false
        ));
        assert!(!is_container_storage(
            Path::new("/my data/backups"),
            mounts,
            true
        ));
        assert!(!is_container_storage(
            Path::new("/root/backups"),
            "/dev/sda1 / ext4 rw 0 0",
            false
        ));
    }
}
