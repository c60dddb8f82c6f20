//! The TLS mode of a DSN, which several of its parameters decide together.

use sqlx::mysql::MySqlSslMode;

use crate::db::dsn::Parameter;
use crate::error::Result;
use crate::support::near_miss::folded;

#[derive(Default)]
pub(super) struct TlsParameters {
    ssl_mode: Option<MySqlSslMode>,
    uses_tls: Option<bool>,
    requires_tls: bool,
    verifies: Option<bool>,
    has_authority: bool,
    /// The name under which golang-migrate registers the files in its `x-tls-*` parameters.
    tls_config: Option<Parameter>,
}

impl TlsParameters {
    /// Gives the parameter back if there is more to do with it.
    pub fn take(&mut self, parameter: Parameter) -> Result<Option<Parameter>> {
        let value = folded(&parameter.value);
        match parameter.key.as_str() {
            "sslmode" => self.ssl_mode = Some(ssl_mode(&parameter)?),
            "tls" => match value.as_str() {
                "true" | "1" => self.ssl_mode = Some(MySqlSslMode::VerifyIdentity),
                "skipverify" => self.ssl_mode = Some(MySqlSslMode::Required),
                "preferred" => self.ssl_mode = Some(MySqlSslMode::Preferred),
                "false" | "0" => self.ssl_mode = Some(MySqlSslMode::Disabled),
                _ => self.tls_config = Some(parameter),
            },
            // Node's driver takes a JSON object.
            "ssl" if value == "rejectunauthorizedtrue" => self.verifies = Some(true),
            "ssl" if value == "rejectunauthorizedfalse" => self.requires_tls = true,
            "ssl" | "usessl" => self.uses_tls = Some(parameter.is_on()?),
            "requiressl" => self.requires_tls = parameter.is_on()?,
            "verifyservercertificate" if parameter.is_on()? => {
                self.ssl_mode.get_or_insert(MySqlSslMode::VerifyCa);
            }
            "verifyservercertificate" => self.verifies = Some(false),
            "trustservercertificate" | "xtlsinsecureskipverify" => {
                self.verifies = Some(!parameter.is_on()?);
            }
            "sslaccept" => {
                self.requires_tls = true;
                self.verifies = Some(value != "acceptinvalidcerts");
            }
            key => {
                self.has_authority |= key == "xtlsca";
                return Ok(Some(parameter));
            }
        }
        Ok(None)
    }

    pub fn mode(&self) -> Result<Option<MySqlSslMode>> {
        if let Some(config) = &self.tls_config {
            if !self.has_authority && self.verifies.is_none() {
                let help = "write true, false, skip-verify or preferred, or give `x-tls-ca`";
                return Err(config.refused("names a configuration inside a Go program", help));
            }
            return Ok(Some(match self.verifies {
                Some(false) => MySqlSslMode::Required,
                _ => MySqlSslMode::VerifyIdentity,
            }));
        }
        Ok(match (self.ssl_mode, self.uses_tls) {
            (Some(mode), _) => Some(mode),
            (None, Some(false)) => Some(MySqlSslMode::Disabled),
            _ if self.verifies == Some(true) => Some(MySqlSslMode::VerifyIdentity),
            (None, Some(true)) => Some(MySqlSslMode::Required),
            _ if self.requires_tls => Some(MySqlSslMode::Required),
            (None, None) => None,
        })
    }
}

fn ssl_mode(parameter: &Parameter) -> Result<MySqlSslMode> {
    Ok(match folded(&parameter.value).as_str() {
        "disabled" | "disable" => MySqlSslMode::Disabled,
        "preferred" | "prefer" => MySqlSslMode::Preferred,
        "required" | "require" | "trust" => MySqlSslMode::Required,
        "verifyca" => MySqlSslMode::VerifyCa,
        "verifyidentity" | "verifyfull" => MySqlSslMode::VerifyIdentity,
        _ => {
            let help = "write disabled, preferred, required, verify_ca or verify_identity";
            return Err(parameter.refused("is not a mode", help));
        }
    })
}
