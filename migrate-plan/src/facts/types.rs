//! The facts as data.

use serde::{Deserialize, Serialize};

/// What a statement's tokens say about its effect on the session and the transaction.
///
/// A fact that is missed can leave a setting behind for the next file, and one too many costs a
/// query. So most are also looked for inside strings, where blocks and routines keep their code.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Facts {
    /// Its first word.
    #[serde(skip_serializing_if = "Verb::is_other")]
    pub verb: Verb,
    /// The facts that are simply true or false. Ask with [`Self::has`].
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub flags: Vec<Fact>,
    /// The PostgreSQL settings that it may change, in lower case.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub settings: Vec<String>,
    /// The names that it may put on PostgreSQL's search path. A role that it switches to is among
    /// them, because that decides what `"$user"` stands for.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub path_schemas: Vec<String>,
    /// The isolation level that it asks for in the current PostgreSQL transaction.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub isolation: Option<IsolationLevel>,
    /// Where the rows of a `COPY` go.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub copy: Option<CopyDirection>,
    /// The database that MySQL's `USE` switches to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uses_database: Option<String>,
    /// The SQLite pragma that it reads or sets.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pragma: Option<Pragma>,
}

impl Facts {
    /// Whether `fact` holds.
    pub fn has(&self, fact: Fact) -> bool {
        self.flags.contains(&fact)
    }

    /// Whether it defines, renames, drops or annotates objects.
    pub fn is_definition(&self) -> bool {
        use Verb::{Alter, Comment, Create, Drop, Grant, Rename, Revoke};
        matches!(
            self.verb,
            Create | Alter | Drop | Rename | Comment | Grant | Revoke
        )
    }

    /// Whether it runs code that may commit along the way, when no transaction is open around it.
    pub fn may_commit(&self) -> bool {
        matches!(self.verb, Verb::Do | Verb::Call)
    }

    /// Whether it makes or ends savepoints, so that it cannot be wrapped in one.
    pub fn controls_savepoint(&self) -> bool {
        matches!(self.verb, Verb::Savepoint | Verb::Release | Verb::Rollback)
    }

    /// Whether it may change the PostgreSQL setting `name`, which is in lower case.
    pub fn changes_setting(&self, name: &str) -> bool {
        self.settings.iter().any(|setting| setting == name)
    }

    /// The settings with a dot in their name, which `pg_settings` does not list.
    pub fn custom_settings(&self) -> impl Iterator<Item = &str> {
        self.settings
            .iter()
            .map(String::as_str)
            .filter(|name| name.contains('.'))
    }

    pub(crate) fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub(super) fn add(&mut self, fact: Fact) {
        if !self.has(fact) {
            self.flags.push(fact);
        }
    }
}

/// The first words that the runtime tells apart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Verb {
    /// `CREATE`.
    Create,
    /// `ALTER`.
    Alter,
    /// `DROP`.
    Drop,
    /// `RENAME`.
    Rename,
    /// `COMMENT`.
    Comment,
    /// `GRANT`.
    Grant,
    /// `REVOKE`.
    Revoke,
    /// `DO`.
    Do,
    /// `CALL`.
    Call,
    /// `SET`.
    Set,
    /// `RESET`.
    Reset,
    /// `DISCARD`.
    Discard,
    /// `DECLARE`.
    Declare,
    /// `SAVEPOINT`.
    Savepoint,
    /// `RELEASE`.
    Release,
    /// `ROLLBACK`.
    Rollback,
    /// `PRAGMA`.
    Pragma,
    /// `ATTACH`.
    Attach,
    /// `DETACH`.
    Detach,
    /// Any other word.
    #[default]
    Other,
}

impl Verb {
    fn is_other(&self) -> bool {
        *self == Self::Other
    }
}

/// Something that a statement does, or may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Fact {
    /// It ends a transaction with `AND CHAIN`, which opens the next one.
    AndChain,
    /// It has the word `CONCURRENTLY`.
    Concurrently,
    /// It may call `setval`.
    SetsSequence,
    /// It may release all of the session's advisory locks.
    ReleasesAdvisoryLocks,
    /// It may call `set_config`.
    CallsSetConfig,
    /// It may make or use a temporary object.
    UsesTemporary,
    /// It may run `SET CONSTRAINTS`.
    SetsConstraints,
    /// It may defer a constraint's check, or define a constraint that is deferred.
    DefersConstraints,
    /// It may add a value to an enum, or define a routine that does.
    AddsEnumValue,
    /// It may give `set_config` a search path that is not one plain string.
    ComputesSearchPath,
    /// It is `CREATE EVENT TRIGGER`.
    CreatesEventTrigger,
    /// It has the word `REPLACE` or `MERGE`, so an update by it may also delete rows.
    ReplacesRows,
    /// It has the word `SELECT`.
    Selects,
    /// It is a definition with the word `AS`, as in `CREATE TABLE copy AS TABLE original`.
    DefinedAs,
    /// It reads rows `FOR UPDATE`.
    LockingRead,
    /// It has a `DROP CONSTRAINT` or `DROP FOREIGN KEY` clause.
    DropsConstraint,
    /// It may ask what an earlier statement did, as MySQL's `ROW_COUNT()` and SQLite's `changes()`
    /// do.
    ReadsEarlierResult,
    /// It reads or sets one of MySQL's `@` or `@@` variables.
    UsesVariables,
    /// It may change MySQL's `autocommit`.
    SetsAutocommit,
    /// It holds a semicolon, so it is a block or several statements.
    Compound,
}

/// A transaction's isolation level. The order is from weakest to strongest on PostgreSQL, where the
/// first two are the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum IsolationLevel {
    /// `READ COMMITTED`.
    ReadCommitted,
    /// `READ UNCOMMITTED`.
    ReadUncommitted,
    /// `REPEATABLE READ`.
    RepeatableRead,
    /// `SERIALIZABLE`.
    Serializable,
}

impl IsolationLevel {
    /// The words that follow `ISOLATION LEVEL`.
    pub fn as_sql(self) -> &'static str {
        match self {
            Self::ReadCommitted => "READ COMMITTED",
            Self::ReadUncommitted => "READ UNCOMMITTED",
            Self::RepeatableRead => "REPEATABLE READ",
            Self::Serializable => "SERIALIZABLE",
        }
    }
}

/// Where the rows of a `COPY` come from, or that they leave the database.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum CopyDirection {
    /// `FROM STDIN`: the server waits for the client to send rows.
    FromClient,
    /// From a file or a program on the server.
    FromServer,
    /// `TO` the client, a file or a program.
    Out,
}

/// One of SQLite's `PRAGMA` statements.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pragma {
    /// Its name in lower case, without a schema.
    pub name: String,
    /// Its value or argument without quotes, if it is given one.
    pub value: Option<String>,
}
