//! The keywords of MySQL and MariaDB, by where they may stand.

/// What a statement may start with.
#[rustfmt::skip]
pub(super) const VERBS: &[&str] = &[
    "(", "alter", "analyze", "backup", "begin", "binlog", "cache", "call", "change", "check",
    "checksum", "clone", "commit", "create", "deallocate", "declare", "delete", "desc", "describe",
    "do", "drop", "execute", "explain", "flush", "get", "grant", "handler", "help", "import",
    "insert", "install", "kill", "load", "lock", "optimize", "prepare", "purge", "release",
    "rename", "repair", "replace", "reset", "resignal", "restart", "revoke", "rollback",
    "savepoint", "select", "set", "show", "shutdown", "signal", "start", "stop", "table",
    "truncate", "uninstall", "unlock", "update", "use", "values", "with", "xa",
];

/// What may follow `CREATE`, `ALTER` or `DROP`.
#[rustfmt::skip]
pub(super) const OBJECTS: &[&str] = &[
    "aggregate", "algorithm", "database", "definer", "event", "fulltext", "function", "index",
    "instance", "json", "library", "logfile", "offline", "package", "prepare", "procedure",
    "resource", "role", "schema", "sequence", "server", "spatial", "sql", "table", "tables",
    "tablespace", "trigger", "undo", "user", "vector", "view",
];

/// The keywords of a query that are worth suggesting.
#[rustfmt::skip]
pub(super) const CLAUSES: &[&str] = &[
    "and", "between", "from", "group", "having", "join", "like", "limit", "order", "select", "set",
    "union", "values", "where",
];

/// What a clause of `ALTER TABLE` may start with, without an `=` after it.
#[rustfmt::skip]
pub(super) const ALTERATIONS: &[&str] = &[
    "add", "algorithm", "alter", "analyze", "auto_increment", "change", "char", "character",
    "charset", "check", "checksum", "coalesce", "collate", "comment", "convert", "data", "default",
    "disable", "discard", "drop", "enable", "engine", "exchange", "force", "import", "index",
    "lock", "modify", "nowait", "optimize", "order", "partition", "rebuild", "remove", "rename",
    "reorganize", "repair", "storage", "truncate", "union", "wait", "with", "without",
];

/// The first words of column types.
#[rustfmt::skip]
pub(super) const TYPES: &[&str] = &[
    "bigint", "binary", "bit", "blob", "bool", "boolean", "char", "character", "clob", "date",
    "datetime", "dec", "decimal", "double", "enum", "fixed", "float", "float4", "float8",
    "geomcollection", "geometry", "geometrycollection", "inet4", "inet6", "int", "int1", "int2",
    "int3", "int4", "int8", "integer", "json", "linestring", "long", "longblob", "longtext",
    "mediumblob", "mediumint", "mediumtext", "middleint", "multilinestring", "multipoint",
    "multipolygon", "national", "nchar", "number", "numeric", "nvarchar", "point", "polygon", "raw",
    "real", "serial", "set", "smallint", "sql_tsi_year", "text", "time", "timestamp", "tinyblob",
    "tinyint", "tinytext", "uuid", "varbinary", "varchar", "varchar2", "varcharacter", "vector",
    "xmltype", "year",
];

/// The words of a column's definition after its type.
#[rustfmt::skip]
pub(super) const PROPERTIES: &[&str] = &[
    "action", "after", "always", "as", "ascii", "auto_increment", "binary", "byte", "cascade",
    "char", "character", "charset", "check", "collate", "column_format", "comment", "compressed",
    "constraint", "default", "delete", "disk", "dynamic", "end", "enforced", "false", "first",
    "fixed", "for", "full", "generated", "invisible", "key", "match", "memory", "next", "no", "not",
    "null", "on", "partial", "persistent", "precision", "previous", "primary", "references",
    "restrict", "row", "secondary", "serial", "set", "signed", "simple", "srid", "start", "storage",
    "stored", "system", "true", "unicode", "unique", "unsigned", "update", "value", "varying",
    "versioning", "virtual", "visible", "with", "without", "zerofill",
];

/// Words that both servers reserve, and that people try as a column's name.
#[rustfmt::skip]
pub(super) const RESERVED: &[&str] = &[
    "asc", "before", "call", "case", "change", "character", "condition", "default", "delete",
    "desc", "exit", "explain", "force", "from", "grant", "group", "ignore", "interval", "keys",
    "left", "like", "limit", "lines", "load", "lock", "long", "match", "order", "precision",
    "range", "read", "references", "release", "repeat", "return", "right", "select", "show",
    "signal", "table", "to", "trigger", "update", "usage", "values", "when", "where", "write",
];
