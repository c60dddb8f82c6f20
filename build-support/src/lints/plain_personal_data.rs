//! Numbers that identify a person end up in every backup and dump.

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::replay::types;
use crate::sql::action::Column;

pub(super) const LINT: Lint = Lint {
    name: "plain-personal-data",
    level: Severity::Warning,
    check: Check::Column(check),
};

/// Words in a column's name that suggest personal data.
const PERSONAL: &[&str] = &[
    "ssn",
    "social_security",
    "passport",
    "card_number",
    "cardnumber",
    "card_no",
    "credit_card",
    "cc_number",
    "cvv",
    "cvc",
    "national_id",
    "tax_id",
    "drivers_license",
];

/// Words that show that the column holds no such number in the clear.
const HARMLESS: &[&str] = &[
    "hash",
    "hashed",
    "digest",
    "hmac",
    "enc",
    "encrypted",
    "cipher",
    "ciphertext",
    "token",
    "masked",
    "last4",
    "last",
    "country",
    "type",
    "brand",
    "status",
    "expiry",
    "url",
    "verified",
];

fn check(_: &Context<'_>, column: &Column) -> Option<Hit> {
    if !types::is_text(&column.data_type) {
        return None;
    }
    let mut words = String::from("_");
    for (letter, next) in column
        .name
        .text
        .chars()
        .zip(column.name.text.chars().skip(1).chain(['_']))
    {
        words.push(letter.to_ascii_lowercase());
        if letter.is_ascii_lowercase() && next.is_ascii_uppercase() {
            words.push('_');
        }
    }
    words.push('_');
    let says = |phrases: &[&str]| {
        phrases
            .iter()
            .any(|phrase| words.contains(phrase) && words.contains(&format!("_{phrase}_")))
    };
    let is_exposed = says(PERSONAL) && !says(HARMLESS);
    if !is_exposed {
        return None;
    }
    Some(Hit::new(
        column.name.span,
        format!(
            "`{}` looks like personal data kept as plain text",
            column.name.text
        ),
        "store it encrypted or hashed, and say so in its name",
    ))
}
