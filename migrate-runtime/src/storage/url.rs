//! A place in object storage, as users and the journal name it.

use std::fmt;
use std::path::Path;

use super::error::StorageError;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Service {
    S3,
    Google,
    Azure,
}

impl Service {
    fn scheme(self) -> &'static str {
        match self {
            Self::S3 => "s3",
            Self::Google => "gs",
            Self::Azure => "az",
        }
    }
}

/// It has no room for a credential, so it can be shown and stored.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct BucketUrl {
    pub service: Service,
    pub bucket: String,
    /// The parts of the key, which are taken as they are written, as `aws s3` takes them.
    pub segments: Vec<String>,
}

impl BucketUrl {
    /// `None` if `path` does not begin with the scheme of an object store.
    pub fn parse(path: &Path) -> Result<Option<Self>, StorageError> {
        let Some((scheme, rest)) = path.to_str().and_then(|text| text.split_once("://")) else {
            return Ok(None);
        };
        let mut services = [Service::S3, Service::Google, Service::Azure].into_iter();
        let Some(service) = services.find(|it| it.scheme().eq_ignore_ascii_case(scheme)) else {
            return Ok(None);
        };
        let scheme = service.scheme();
        let invalid = |flaw| Err(StorageError::InvalidBucketUrl { scheme, flaw });

        let rest = rest.trim_end_matches(std::path::is_separator);
        let mut segments = rest.split(std::path::is_separator).map(str::to_owned);
        let bucket = segments.next().unwrap_or_default();
        let segments: Vec<String> = segments.collect();
        let fits_a_bucket = |letter: char| letter.is_ascii_alphanumeric() || "._-".contains(letter);
        if bucket.contains(['@', ':']) {
            return invalid("a user name, a password or a port");
        }
        if rest.contains(['?', '#']) {
            return invalid("parameters");
        }
        if bucket.is_empty() || !bucket.chars().all(fits_a_bucket) {
            return invalid("no valid bucket name");
        }
        if !segments.iter().all(|segment| is_valid_segment(segment)) {
            return invalid("an empty part, `.`, `..` or a control character in its prefix");
        }
        Ok(Some(Self {
            service,
            bucket,
            segments,
        }))
    }
}

fn is_valid_segment(segment: &str) -> bool {
    !matches!(segment, "" | "." | "..") && !segment.contains(char::is_control)
}

impl fmt::Display for BucketUrl {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}://{}", self.service.scheme(), self.bucket)?;
        for segment in &self.segments {
            write!(formatter, "/{segment}")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Option<String>, String> {
        match BucketUrl::parse(Path::new(text)) {
            Ok(url) => Ok(url.map(|url| url.to_string())),
            Err(error) => Err(error.to_string()),
        }
    }

    #[test]
    fn a_url_has_one_spelling() {
        for (written, shown) in [
            ("s3://b", "s3://b"),
            ("S3://b/", "s3://b"),
            ("gs://b.c/my copies/50%/", "gs://b.c/my copies/50%"),
            ("az://box/a/b", "az://box/a/b"),
        ] {
            assert_eq!(parse(written), Ok(Some(shown.into())));
        }
        for other in ["/var/s3://b", "s3:/b", "ftp://b", "backups"] {
            assert_eq!(parse(other), Ok(None));
        }
    }

    #[test]
    fn a_refusal_repeats_nothing_of_the_url() {
        for url in [
            "s3://me:hunter2@b/x",
            "s3://me:x/hunter2@b",
            "az://b/x?sig=hunter2",
            "s3:///hunter2",
            "s3://b//hunter2",
            "s3://b/../hunter2",
        ] {
            assert!(!parse(url).unwrap_err().contains("hunter2"), "{url}");
        }
    }
}
