//! Other tools' histories: how to recognise them, and which of our migrations they show as applied.

pub(crate) mod checksum;

pub(crate) use checksum::any_form;
