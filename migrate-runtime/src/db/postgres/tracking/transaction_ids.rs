//! Conditions on the transaction ids that the server keeps in each row version.

/// A row holds only the low 32 bits of an id.
const LOW_BITS: u64 = 0xFFFF_FFFF;

/// The ids of the open transaction and of its subtransactions are all in this range.
#[derive(Clone, Copy)]
pub(super) struct TransactionIds {
    /// The transaction's own id.
    pub first: u64,
    /// An id that was given out after its last write.
    pub last: u64,
}

impl TransactionIds {
    /// Of the versions that a session sees, only its own can be by a transaction that is still in
    /// progress. See [`Self::may_have_wrapped`] for the exception.
    pub fn made_version(self) -> String {
        self.is_in_progress("xmin")
    }

    /// True of each version that the transaction has ended, and of others that somebody has locked
    /// or is ending. Where several have done so, `xmax` is the number of their group instead.
    pub fn may_have_ended_version(self, oldest_multixact: u32) -> String {
        format!(
            "xmax <> '0'::xid AND ({} \
             OR mxid_age(xmax) BETWEEN 1 AND mxid_age('{oldest_multixact}'::xid))",
            self.is_in_progress("xmax")
        )
    }

    /// Whether a frozen row from four billion transactions ago could bear one of the ids.
    pub fn may_have_wrapped(self) -> bool {
        self.last > LOW_BITS
    }

    fn is_in_progress(self, column: &str) -> String {
        let first = self.first;
        let (low_first, low_last) = (first & LOW_BITS, self.last & LOW_BITS);
        let full_id = format!("{first} + (({column}::text::int8 - {first}) & {LOW_BITS})");
        format!(
            "CASE WHEN {column} = '{low_first}'::xid THEN true \
             WHEN age({column}) BETWEEN age('{low_last}'::xid) AND age('{low_first}'::xid) \
             THEN pg_xact_status(({full_id})::text::xid8) = 'in progress' ELSE false END"
        )
    }
}
