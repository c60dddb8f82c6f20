//! The fingerprint of a table's rows, by which a load and an undo are proved.

use migrate_plan::Name;
use xxhash_rust::xxh3::xxh3_128;

use crate::format::Content;
use crate::storage::RowDigest;

/// A longer value enters a row's digest by its hash, which saves copying it.
const HASHED_IN_PLACE_BYTES: usize = 1024;
/// This stands between the two digests in a manifest.
const SEPARATOR: char = '+';

/// Two digests, since the first release stored only the first, and its copies are still compared.
#[derive(Default)]
pub(crate) struct TableDigest {
    /// The digest of the values that are inserted, as the server prints them.
    printed: RowDigest,
    /// The digest of those together with stored generated values and the types inside documents, if
    /// the table has any.
    complete: Option<RowDigest>,
    /// A buffer for the present row.
    row: Vec<u8>,
}

/// How a table compares with a copy.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Comparison {
    Same,
    /// Only stored generated values or the types inside documents differ.
    SameAsPrinted,
    Different,
}

impl TableDigest {
    pub(super) fn add(&mut self, printed: &[Option<&[u8]>], extras: &[Option<&[u8]>]) {
        self.row.clear();
        for value in printed {
            append_canonical(&mut self.row, *value);
        }
        self.printed.add(&self.row);
        if !extras.is_empty() {
            for value in extras {
                append_canonical(&mut self.row, *value);
            }
            self.complete.get_or_insert_default().add(&self.row);
        }
    }

    pub fn content(&self, table: &Name) -> Content {
        let mut content = self.printed.content(table);
        let complete = self
            .complete
            .and_then(|complete| complete.content(table).row_digest);
        if let (Some(digest), Some(complete)) = (&mut content.row_digest, complete) {
            digest.push(SEPARATOR);
            digest.push_str(&complete);
        }
        content
    }

    pub fn compare(&self, table: &Name, copy: &Content) -> Comparison {
        let printed = self.printed.content(table);
        if *copy == self.content(table) || *copy == printed {
            return Comparison::Same;
        }
        let digests = copy
            .row_digest
            .as_deref()
            .and_then(|digests| digests.split_once(SEPARATOR));
        if copy.rows == printed.rows
            && digests.map(|(first, _)| first) == printed.row_digest.as_deref()
        {
            Comparison::SameAsPrinted
        } else {
            Comparison::Different
        }
    }

    /// Whether `copy` has the second digest.
    pub fn is_complete(copy: &Content) -> bool {
        copy.row_digest
            .as_ref()
            .is_some_and(|digests| digests.contains(SEPARATOR))
    }
}

#[inline]
fn append_canonical(canonical: &mut Vec<u8>, value: Option<&[u8]>) {
    // The stored digests give NULL this length, which no value has.
    let length = value.map_or(u32::MAX, |value| value.len() as u32);
    canonical.extend_from_slice(&length.to_le_bytes());
    match value.unwrap_or_default() {
        long if long.len() > HASHED_IN_PLACE_BYTES => {
            canonical.extend_from_slice(&xxh3_128(long).to_le_bytes())
        }
        short => canonical.extend_from_slice(short),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_is_compared_by_the_digests_that_it_has() {
        let table = Name::bare("t");
        let digest = |printed: &[u8], extras: &[Option<&[u8]>]| {
            let mut digest = TableDigest::default();
            digest.add(&[Some(printed)], extras);
            digest
        };
        let now = digest(b"1.5", &[Some(b"r1:DECIMAL")]);
        let compare = |copy: TableDigest| now.compare(&table, &copy.content(&table));
        assert!(compare(digest(b"1.5", &[Some(b"r1:DECIMAL")])) == Comparison::Same);
        assert!(compare(digest(b"1.5", &[])) == Comparison::Same);
        assert!(compare(digest(b"1.5", &[Some(b"")])) == Comparison::SameAsPrinted);
        assert!(compare(digest(b"2.5", &[Some(b"r1:DECIMAL")])) == Comparison::Different);
    }
}
