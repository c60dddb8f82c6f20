//! The digests by which a table's snapshot and its second copy are compared without being opened.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;

use migrate_plan::Name;
use xxhash_rust::xxh3::xxh3_128;

use crate::format::Manifest;
use crate::model::Object;
use crate::storage::{Draft, RowDigest};

/// SQLCipher leaves the manifest clear, where a plain digest would confirm a guess at some rows.
/// One process makes both copies, so a key that it never stores will do.
static SECRET: LazyLock<RandomState> = LazyLock::new(RandomState::new);

/// The shadow tables of one virtual table share a digest, so that undo takes all back or none.
#[derive(Default)]
pub(super) struct TableDigests(BTreeMap<Name, BTreeMap<Name, RowDigest>>);

impl TableDigests {
    pub fn add(&mut self, table: &Object, digest: RowDigest) {
        let name = &table.id.name;
        let whole = table.part_of.as_ref().unwrap_or(name);
        let parts = self.0.entry(whole.clone()).or_default();
        parts.insert(name.clone(), digest);
    }

    pub fn note_in(self, draft: &mut Draft, is_encrypted: bool) {
        for parts in self.0.into_values() {
            let all: Vec<_> = parts.values().map(RowDigest::to_string).collect();
            let digest = if is_encrypted {
                u128::from(SECRET.hash_one(all))
            } else {
                xxh3_128(all.join(" ").as_bytes())
            };
            for name in parts.keys() {
                draft.note(Manifest::digest_fact(name), format!("{digest:032x}"));
            }
        }
    }
}
