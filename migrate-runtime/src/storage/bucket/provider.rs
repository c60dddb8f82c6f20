//! Setting up the client of a service from the environment.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::MicrosoftAzureBuilder;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::multipart::MultipartStore;
use object_store::{BackoffConfig, ClientConfigKey, ObjectStore, RetryConfig};

use super::transport::Connector;
use crate::storage::url::{BucketUrl, Service};

/// One client under its two interfaces.
#[derive(Clone)]
pub(super) struct Provider {
    pub objects: Arc<dyn ObjectStore>,
    pub uploads: Arc<dyn MultipartStore>,
}

/// Fewer than the crate's ten in three minutes, because a run may be holding locks as it waits.
const RETRIES: RetryConfig = RetryConfig {
    backoff: BackoffConfig {
        init_backoff: Duration::from_millis(250),
        max_backoff: Duration::from_secs(5),
        base: 3.0,
    },
    max_retries: 5,
    retry_timeout: Duration::from_secs(60),
};

/// The crate panics if it cannot put one of these into a URL or a header.
const ENDPOINT_VARIABLES: [&str; 5] = [
    "AWS_ENDPOINT_URL_S3",
    "AWS_ENDPOINT_URL",
    "AWS_ENDPOINT",
    "AZURE_STORAGE_ENDPOINT",
    "AZURE_ENDPOINT",
];
const HEADER_VARIABLES: [&str; 2] = ["AWS_ACCESS_KEY_ID", "AWS_SESSION_TOKEN"];
const REGION_VARIABLES: [&str; 2] = ["AWS_REGION", "AWS_DEFAULT_REGION"];

impl Provider {
    /// It sends nothing yet.
    pub fn from_environment(url: &BucketUrl) -> io::Result<Self> {
        check_variables(&variables(url.service))?;
        let built = match url.service {
            Service::S3 => s3_builder()
                .with_bucket_name(&url.bucket)
                .with_retry(RETRIES)
                .with_http_connector(Connector)
                .build()
                .map(Self::of),
            Service::Google => GoogleCloudStorageBuilder::from_env()
                .with_bucket_name(&url.bucket)
                .with_retry(RETRIES)
                .with_http_connector(Connector)
                .build()
                .map(Self::of),
            Service::Azure => MicrosoftAzureBuilder::from_env()
                .with_container_name(&url.bucket)
                .with_retry(RETRIES)
                .with_http_connector(Connector)
                .build()
                .map(Self::of),
        };
        built.map_err(|error| io::Error::other(error.to_string()))
    }

    fn of(store: impl ObjectStore + MultipartStore) -> Self {
        let store = Arc::new(store);
        Self {
            objects: store.clone(),
            uploads: store,
        }
    }
}

/// An endpoint that is written with `http://` is taken at its word, as Amazon's own tools take it.
fn s3_builder() -> AmazonS3Builder {
    let mut builder = AmazonS3Builder::from_env();
    // The crate takes whichever of the two comes last in the environment.
    if let Ok(region) = std::env::var("AWS_REGION") {
        builder = builder.with_region(region);
    }
    let endpoint = builder
        .get_config_value(&AmazonS3ConfigKey::S3Endpoint)
        .or_else(|| builder.get_config_value(&AmazonS3ConfigKey::Endpoint));
    let is_plain = endpoint.is_some_and(|endpoint| endpoint.starts_with("http://"));
    if is_plain && std::env::var_os("AWS_ALLOW_HTTP").is_none() {
        let allow_http = AmazonS3ConfigKey::Client(ClientConfigKey::AllowHttp);
        return builder.with_config(allow_http, "true");
    }
    builder
}

/// The variables that the client of `service` may read, in order.
pub(super) fn variables(service: Service) -> Vec<(String, String)> {
    let prefix = match service {
        Service::S3 => "AWS_",
        Service::Google => "GOOGLE_",
        Service::Azure => "AZURE_",
    };
    let mut variables = Vec::new();
    for (name, value) in std::env::vars_os() {
        if let (Ok(name), Ok(value)) = (name.into_string(), value.into_string())
            && name.starts_with(prefix)
        {
            variables.push((name, value));
        }
    }
    variables.sort();
    variables
}

/// A value is never shown, because it may be a secret.
fn check_variables(variables: &[(String, String)]) -> io::Result<()> {
    let has_key = variables
        .iter()
        .any(|(name, _)| name == "AWS_ACCESS_KEY_ID");
    for (name, value) in variables {
        let name = name.as_str();
        let is_one_word = value.bytes().all(|byte| byte.is_ascii_graphic());
        let flaw = if ENDPOINT_VARIABLES.contains(&name) && !(is_one_word && is_plain_url(value)) {
            "must be an http:// or https:// URL with no user name, password or parameters"
        } else if HEADER_VARIABLES.contains(&name) && !is_one_word {
            "holds a space, a line break or a letter that is not ASCII"
        } else if REGION_VARIABLES.contains(&name) && !is_region(value) {
            "must be a name such as eu-west-1"
        } else if name == "AWS_PROFILE" && !value.is_empty() && !has_key {
            // The host's own role would be used in its place.
            "is set, but profiles are not read; \
             `aws configure export-credentials --format env` gives its keys as variables"
        } else {
            continue;
        };
        return Err(io::Error::other(format!("{name} {flaw}")));
    }
    Ok(())
}

fn is_region(text: &str) -> bool {
    let fits = |letter: char| letter.is_ascii_alphanumeric() || "-_.".contains(letter);
    !text.is_empty() && text.chars().all(fits)
}

fn is_plain_url(text: &str) -> bool {
    (text.starts_with("http://") || text.starts_with("https://"))
        && !text.contains(['@', '?', '#'])
        && reqwest::Url::parse(text).is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_profile_is_refused_unless_keys_come_before_it() {
        let variables = ["AWS_PROFILE", "AWS_ACCESS_KEY_ID"].map(|name| (name.into(), "x".into()));
        assert!(check_variables(&variables).is_ok());
        let error = check_variables(&variables[..1]).unwrap_err();
        assert!(error.to_string().contains("profiles are not read"));
    }
}
