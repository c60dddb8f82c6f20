//! Finding the user and the password in a URL, however they were written.

use percent_encoding::percent_decode_str;

/// The position of the `@` before the host, in what follows a URL's `://`.
///
/// People paste passwords with `@`, `/`, `?` and `#` into URLs as they are, so it may come after
/// the place where the standard ends the host.
#[cfg(any(feature = "postgres", feature = "mysql"))]
pub(crate) fn end_of_login(rest: &str) -> Option<usize> {
    let authority = &rest[..rest.find(['/', '?']).unwrap_or(rest.len())];
    let by_the_standard = authority.rfind('@');
    let may_have_password = authority.contains(':');
    if !may_have_password {
        return by_the_standard;
    }
    for (at, _) in rest.rmatch_indices('@') {
        if at <= authority.len() {
            break;
        }
        let is_in_parameter =
            by_the_standard.is_some() && has_parameter(&rest[authority.len()..at]);
        if !is_in_parameter && starts_with_host(&rest[at + 1..]) {
            return Some(at);
        }
    }
    by_the_standard
}

#[cfg(any(feature = "postgres", feature = "mysql"))]
fn has_parameter(path_and_query: &str) -> bool {
    path_and_query
        .split_once('?')
        .is_some_and(|(_, query)| query.contains('='))
}

#[cfg(any(feature = "postgres", feature = "mysql"))]
fn starts_with_host(text: &str) -> bool {
    text.split_once('/')
        .is_some_and(|(host, _)| !host.contains(['?', '=', '@']))
}

/// Decodes `%` escapes. Text in which some `%` begins no escape was not encoded, and stays as it
/// is.
pub(crate) fn decoded(text: &str) -> String {
    let is_encoded = text.split('%').skip(1).all(starts_with_hex_pair);
    match percent_decode_str(text).decode_utf8() {
        Ok(plain) if is_encoded => plain.into_owned(),
        _ => text.to_owned(),
    }
}

fn starts_with_hex_pair(text: &str) -> bool {
    text.get(..2)
        .is_some_and(|pair| pair.bytes().all(|byte| byte.is_ascii_hexdigit()))
}

/// Defines the tests' `check` of a DSN's user, password, host, port and database. The drivers'
/// options have the same getters, but no trait with them.
#[cfg(test)]
macro_rules! define_check {
    () => {
        #[track_caller]
        fn check(dsn: &str, expected: &str) {
            let options = connect_options(dsn).unwrap();
            let url = sqlx::ConnectOptions::to_url_lossy(&options.clone().username("u"));
            let user = options.get_username();
            let password = url.password().map(decoded).unwrap_or_default();
            let host = options.get_host();
            let port = options.get_port();
            let database = options.get_database().unwrap_or("-");
            let actual = format!("{user} {password} {host} {port} {database}");
            assert_eq!(actual, expected);
        }
    };
}

#[cfg(test)]
pub(crate) use define_check;
