//! Finding the user and the password in a URL, however they were written.

use percent_encoding::percent_decode_str;

/// The `@` before the host. People paste passwords with `@`, `/`, `?` and `#` into URLs as they are.
pub(crate) fn end_of_login(rest: &str) -> Option<usize> {
    let authority = &rest[..rest.find(['/', '?']).unwrap_or(rest.len())];
    let by_the_standard = authority.rfind('@');
    let in_an_option = |at: usize| {
        let path_and_options = rest[authority.len()..at].split_once('?');
        by_the_standard.is_some()
            && path_and_options.is_some_and(|(_, options)| options.contains('='))
    };
    let before_a_host = |&at: &usize| {
        let host = rest[at + 1..].split_once('/').map(|(host, _)| host);
        at > authority.len()
            && !in_an_option(at)
            && host.is_some_and(|host| !host.contains(['?', '=', '@']))
    };
    let later = rest
        .rmatch_indices('@')
        .map(|(at, _)| at)
        .find(before_a_host);
    later
        .filter(|_| authority.contains(':'))
        .or(by_the_standard)
}

/// A `%` that is no escape stands for itself.
pub(crate) fn decoded(text: &str) -> String {
    let is_escape = |after: &str| {
        after
            .get(..2)
            .is_some_and(|code| code.bytes().all(|byte| byte.is_ascii_hexdigit()))
    };
    let plain = percent_decode_str(text)
        .decode_utf8()
        .ok()
        .filter(|_| text.split('%').skip(1).all(is_escape));
    plain.map_or_else(|| text.to_owned(), Into::into)
}

/// Defines the tests' `check` of a DSN's user, password, host, port and database. The drivers' options have the same
/// getters, but no trait with them.
#[cfg(test)]
macro_rules! define_check {
    () => {
        #[track_caller]
        fn check(dsn: &str, expected: &str) {
            let options = connect_options(dsn).unwrap();
            let url = sqlx::ConnectOptions::to_url_lossy(&options.clone().username("u"));
            let (user, password) = (
                options.get_username(),
                url.password().map(decoded).unwrap_or_default(),
            );
            let (host, port, database) = (
                options.get_host(),
                options.get_port(),
                options.get_database(),
            );
            assert_eq!(
                format!(
                    "{user} {password} {host} {port} {}",
                    database.unwrap_or("-")
                ),
                expected
            );
        }
    };
}

#[cfg(test)]
pub(crate) use define_check;
