//! The HTTP client under `object_store`.
//!
//! The crate's own needs a cryptography provider to be installed for the whole process, which is
//! the application's to choose, and it has one time limit for requests of every size.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
};
use object_store::{ClientConfigKey, ClientOptions};
use reqwest::StatusCode;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

type AnyError = Box<dyn Error + Send + Sync>;

/// A request gets the time limit once more for each time that it sends this much.
const BYTES_PER_TIMEOUT: usize = 4 << 20;
/// Putting the parts of a large upload together can take S3 minutes.
const TIMEOUTS_TO_COMPLETE: u32 = 10;

#[derive(Debug)]
pub(super) struct Connector;

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        match Transport::new(options) {
            Ok(transport) => Ok(HttpClient::new(transport)),
            Err(source) => Err(object_store::Error::Generic {
                store: "HTTP client",
                source,
            }),
        }
    }
}

/// Receives each answer whole and in time, so that one which stalls or ends early is asked for
/// again as any failed request is. Files are read in ranges, so no answer is large.
#[derive(Debug)]
struct Transport {
    client: reqwest::Client,
    timeout: Duration,
}

impl Transport {
    fn new(options: &ClientOptions) -> Result<Self, AnyError> {
        let mut builder = reqwest::Client::builder()
            .user_agent(concat!("migrate-runtime/", env!("CARGO_PKG_VERSION")))
            .tls_backend_preconfigured(tls(options)?)
            .https_only(!is_on(options, ClientConfigKey::AllowHttp))
            .connect_timeout(duration(options, ClientConfigKey::ConnectTimeout)?)
            .http1_only()
            // Another crate of the application's may have turned these on.
            .no_gzip()
            .no_brotli()
            .no_zstd()
            .no_deflate();
        if let Some(url) = options.get_config_value(&ClientConfigKey::ProxyUrl) {
            let excluded = options.get_config_value(&ClientConfigKey::ProxyExcludes);
            let excluded = excluded.and_then(|hosts| reqwest::NoProxy::from_string(&hosts));
            let proxy = reqwest::Proxy::all(url).map_err(|_| "the proxy's URL is not valid")?;
            builder = builder.proxy(proxy.no_proxy(excluded));
        }
        Ok(Self {
            client: builder.build()?,
            timeout: duration(options, ClientConfigKey::Timeout)?,
        })
    }

    fn time_limit(&self, request: &HttpRequest) -> Duration {
        let query = request.uri().query().unwrap_or_default();
        if request.method() == "POST" && query.contains("uploadId=") {
            return self.timeout.saturating_mul(TIMEOUTS_TO_COMPLETE);
        }
        let more = request.body().content_length() / BYTES_PER_TIMEOUT;
        self.timeout.saturating_mul(1 + more as u32)
    }

    async fn exchange(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let (mut head, body) = self.client.call(request).await?.into_parts();
        // rclone sends a range under the status of a whole object, which the crate would reject.
        if head.status == StatusCode::OK && head.headers.contains_key("content-range") {
            head.status = StatusCode::PARTIAL_CONTENT;
        }
        match body.bytes().await {
            Ok(bytes) => Ok(HttpResponse::from_parts(head, bytes.into())),
            Err(_) => Err(worth_repeating("the answer was cut short")),
        }
    }
}

#[async_trait]
impl HttpService for Transport {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let limit = self.time_limit(&request);
        match tokio::time::timeout(limit, self.exchange(request)).await {
            Ok(Err(error)) if error.kind() == HttpErrorKind::Interrupted => {
                Err(worth_repeating(error))
            }
            Ok(answer) => answer,
            Err(_) => Err(worth_repeating(format!(
                "no whole answer came within {limit:?}"
            ))),
        }
    }
}

/// The crate repeats any request that failed in this way. Each of ours can safely arrive twice.
fn worth_repeating(cause: impl Into<AnyError>) -> HttpError {
    HttpError::new_boxed(HttpErrorKind::Request, cause.into())
}

/// Mozilla's authorities are built in, because a small container image has none of its own.
fn tls(options: &ClientOptions) -> Result<rustls::ClientConfig, AnyError> {
    if is_on(options, ClientConfigKey::AllowInvalidCertificates) {
        return Err("certificates are always checked; name yours in SSL_CERT_FILE".into());
    }
    let mut roots = rustls::RootCertStore::empty();
    if !is_on(options, ClientConfigKey::NoSystemCertificates) {
        roots.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned());
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    }
    if let Some(path) = std::env::var_os("AWS_CA_BUNDLE") {
        let unreadable = |error| format!("AWS_CA_BUNDLE cannot be read: {error}");
        for certificate in CertificateDer::pem_file_iter(path).map_err(unreadable)? {
            roots.add(certificate.map_err(unreadable)?)?;
        }
    }
    if let Some(pem) = options.get_config_value(&ClientConfigKey::ProxyCaCertificate) {
        roots.add(CertificateDer::from_pem_slice(pem.as_bytes())?)?;
    }
    // Its successor is aws-lc, a long C build; sqlx makes the same choice for the database.
    #[allow(deprecated)]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    Ok(rustls::ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots)
        .with_no_client_auth())
}

fn is_on(options: &ClientOptions, key: ClientConfigKey) -> bool {
    let value = options.get_config_value(&key).unwrap_or_default();
    ["1", "true", "on", "yes", "y"].contains(&value.to_ascii_lowercase().as_str())
}

fn duration(options: &ClientOptions, key: ClientConfigKey) -> Result<Duration, AnyError> {
    let value = options.get_config_value(&key).unwrap_or_default();
    humantime::parse_duration(&value).map_err(|_| {
        let name = key.as_ref();
        format!("the {name} must be a time such as `30s`, but is `{value}`").into()
    })
}
