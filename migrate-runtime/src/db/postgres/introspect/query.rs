//! Putting the catalog's queries together as one statement, so that all of them see the same
//! moment.

use std::collections::BTreeSet;

const OBJECTS: [&str; 4] = [
    include_str!("queries/relations.sql"),
    include_str!("queries/parts.sql"),
    include_str!("queries/types.sql"),
    include_str!("queries/database.sql"),
];

const EXTERNALS: &str = include_str!("queries/externals.sql");
const TIMESCALE: &str = include_str!("queries/timescale.sql");

/// See [`marking_lossy_text`].
pub(super) const LOSSY: &str = "lossy ";

/// What [`probe`] gives where that extension is installed.
const HAS_TIMESCALE: &str = "timescaledb";

/// Each `(kind, class, id, column, other class, other id)` of `pg_depend`, each comment, each
/// security label, and each role whose rights the account lacks. Objects that came with the server
/// have ids below 16384; of these only the schema `public` is the user's.
const LINKS: &str = "
    SELECT 'dependency', json_build_array(
        deptype, ARRAY[classid, objid]::int8[], ARRAY[refclassid, refobjid]::int8[])
    FROM pg_depend
    WHERE objid >= 16384 AND (refobjid >= 16384 OR refobjid = 2200)
        AND (deptype <> 'i' OR objsubid = 0)
    UNION ALL
    SELECT 'comment', json_build_array(ARRAY[classoid, objoid]::int8[], objsubid, description)
    FROM pg_description
    WHERE (objoid >= 16384 OR objoid = 2200) AND classoid <> 'pg_largeobject'::regclass
    UNION ALL
    SELECT 'label', json_build_array(ARRAY[classoid, objoid]::int8[], objsubid, provider, label)
    FROM pg_seclabel
    UNION ALL
    SELECT 'other role', to_json(rolname) FROM pg_roles WHERE NOT pg_has_role(oid, 'USAGE')";

/// Pieces that many queries share. `$1` and `$2` are the arguments, which hold no comma or
/// parenthesis.
const MACROS: [(&str, &str); 12] = [
    (
        "IS_READABLE",
        "(has_schema_privilege($1.relnamespace, 'USAGE') AND has_table_privilege($1.oid, 'SELECT') \
         AND NOT row_security_active($1.oid))",
    ),
    // Whether an expression can give another answer for the same row: it reads the clock, a setting
    // or a table.
    (
        "IS_UNSTABLE",
        "(coalesce($1::text ~ 'SQLVALUEFUNCTION|COERCEVIAIO', false) OR EXISTS ( \
         SELECT FROM regexp_matches($1::text, 'funcid ([0-9]+)', 'g') called \
         WHERE (SELECT provolatile FROM pg_proc WHERE oid = called[1]::oid) <> 'i'))",
    ),
    // `OFFSET 0` keeps this an index lookup, whatever the planner believes about the size of the
    // catalogs.
    (
        "STANDS_ALONE",
        "NOT EXISTS (SELECT FROM pg_depend \
         WHERE classid = $1.tableoid AND objid = $1.oid AND deptype IN ('e', 'i') OFFSET 0)",
    ),
    (
        "IS_USERS",
        "($1.nspname !~ '^pg_(toast|temp)' AND $1.nspname <> 'information_schema')",
    ),
    (
        "IS_LASTING",
        "(SELECT relpersistence <> 't' FROM pg_class WHERE oid = $1)",
    ),
    (
        "OPTIONS_OF",
        "(SELECT string_agg(quote_ident(option_name) || $2 || quote_literal(option_value), ', ') \
         FROM pg_options_to_table($1))",
    ),
    (
        "TABLESPACE_OF",
        "(SELECT quote_ident(spcname) FROM pg_tablespace WHERE oid = coalesce(nullif($1::oid, 0), \
         (SELECT dattablespace FROM pg_database WHERE datname = current_database())))",
    ),
    (
        "COLUMNS_OF",
        "ARRAY(SELECT (SELECT attname FROM pg_attribute WHERE attrelid = $1 AND attnum = number) \
            FROM unnest($2) number)",
    ),
    (
        "FIRING_OF",
        "CASE $1 WHEN 'D' THEN 'DISABLE' WHEN 'R' THEN 'ENABLE REPLICA' \
         WHEN 'A' THEN 'ENABLE ALWAYS' ELSE 'ENABLE' END",
    ),
    ("FUNCTION_OF", "nullif($1::oid, 0)::regproc::text"),
    (
        "OPERATOR_OF",
        "(SELECT format('OPERATOR(%s.%s)', oprnamespace::regnamespace, oprname) FROM pg_operator \
         WHERE oid = $1)",
    ),
    (
        "FAMILY_OF",
        "(SELECT format('%s.%I', opfnamespace::regnamespace, opfname) FROM pg_opfamily WHERE oid = \
         $1)",
    ),
];

/// Most of a small catalog's cost is in planning, so a query is left out where the system catalogs
/// that its `-- reads` line names hold nothing of the user's. This gives a row for each that does
/// hold something.
pub(super) fn probe() -> String {
    let sources: BTreeSet<_> = queries().flat_map(sources).collect();
    let mut probes = Vec::new();
    for source in sources {
        let (catalog, column) = source.split_once('.').unwrap_or((source, "oid"));
        probes.push(format!(
            "(SELECT '{source}' FROM {catalog} WHERE {column} >= 16384 LIMIT 1)"
        ));
    }
    probes.push(format!(
        "SELECT extname::text FROM pg_extension WHERE extname = '{HAS_TIMESCALE}'"
    ));
    probes.join(" UNION ALL ")
}

/// The ids of relations, each list as the text of an array.
pub(super) struct RelationLocks {
    /// Those that this session has locked.
    pub own: String,
    /// Those that another session has locked against readers.
    pub others: String,
}

impl RelationLocks {
    /// The server locks a table to print an expression on it, or a view of it.
    fn filter(&self, query: &str) -> String {
        let Self { own, others } = self;
        if query.contains(" AS holder") {
            format!("WHERE holder IS NULL OR holder = ANY ('{own}')")
        } else if query.contains("pg_get_viewdef") {
            format!("WHERE key[2] <> ALL ('{others}') AND class NOT LIKE '%view'")
        } else {
            String::new()
        }
    }
}

/// The statement gives rows of a tag and a JSON value. `in_use` is the answer to [`probe`]. With
/// `locks`, it leaves out what could make it wait for them.
pub(super) fn for_version(major: u32, in_use: &[String], locks: Option<&RelationLocks>) -> String {
    let is_in_use = |source: &str| in_use.iter().any(|used| used == source);
    let mut sql = String::new();
    for query in queries() {
        let is_needed = sources(query).next().is_none() || sources(query).any(is_in_use);
        if !is_needed {
            continue;
        }
        let lines: Vec<_> = query
            .lines()
            .filter_map(|line| line_for(line.trim(), major))
            .collect();
        if !lines.is_empty() {
            let query = lines.join("\n");
            let filter = locks.map(|locks| locks.filter(&query)).unwrap_or_default();
            sql.push_str(&format!(
                "SELECT 'object', row_to_json(found) FROM ({}) found {filter}\nUNION ALL ",
                query.trim_end_matches(';')
            ));
        }
    }
    if is_in_use("pg_proc") || is_in_use("pg_foreign_server") {
        sql.push_str(&format!("({EXTERNALS}) UNION ALL "));
    }
    if is_in_use(HAS_TIMESCALE) {
        sql.push_str(&format!("({TIMESCALE}) UNION ALL "));
    }
    for (name, body) in MACROS {
        sql = expand(&sql, name, body);
    }
    sql + LINKS
}

/// A blank line ends a query.
fn queries() -> impl Iterator<Item = &'static str> {
    OBJECTS
        .into_iter()
        .flat_map(|file| file.split("\r\n\r\n"))
        .flat_map(|part| part.split("\n\n"))
}

fn sources(query: &str) -> impl Iterator<Item = &str> {
    query
        .lines()
        .filter_map(|line| line.strip_prefix("-- reads "))
        .flat_map(str::split_whitespace)
}

/// A line that ends in `-- since N` or `-- before N` is only for those versions.
fn line_for(line: &str, major: u32) -> Option<&str> {
    let (code, comment) = line.split_once("-- ").unwrap_or((line, ""));
    let bound = |word| {
        comment
            .strip_prefix(word)
            .and_then(|number| number.parse::<u32>().ok())
    };
    let applies = bound("since ").is_none_or(|first| major >= first)
        && bound("before ").is_none_or(|end| major < end);
    let code = code.trim_end();
    if applies && !code.is_empty() {
        Some(code)
    } else {
        None
    }
}

/// Replaces each call of the macro `name` in `text`.
fn expand(text: &str, name: &str, body: &str) -> String {
    let call = format!("{name}(");
    let mut pieces = text.split(&call);
    let mut expanded = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let (arguments, rest) = piece.split_once(')').unwrap_or((piece, ""));
        let (first, second) = arguments.split_once(", ").unwrap_or((arguments, ""));
        expanded.push_str(&body.replace("$1", first).replace("$2", second));
        expanded.push_str(rest);
    }
    expanded
}

/// Puts [`LOSSY`] before the tag of each row of `query` whose text would not survive the conversion
/// to UTF-8 and back.
///
/// `SQL_ASCII` may hold bytes that are no UTF-8 at all. The server would refuse to send those, so
/// they come as question marks.
pub(super) fn marking_lossy_text(query: &str) -> String {
    const VALID_UTF_8: &str = concat!(
        r"E'^([\\x01-\\x7f]|[\\xc2-\\xdf][\\x80-\\xbf]|",
        r"[\\xe0-\\xef][\\x80-\\xbf]{2}|[\\xf0-\\xf4][\\x80-\\xbf]{3})*$'"
    );
    const NOT_ASCII: &str = r"E'[\\x80-\\xff]'";
    let is_garbled =
        format!("getdatabaseencoding() = 'SQL_ASCII' AND value::text !~ {VALID_UTF_8}");
    format!(
        "SELECT CASE WHEN {is_garbled} THEN '{LOSSY}' || tag \
             WHEN getdatabaseencoding() IN ('UTF8', 'SQL_ASCII') THEN tag \
             WHEN convert_from(convert_to(value::text, 'UTF8'), 'UTF8') = value::text THEN tag \
             ELSE '{LOSSY}' || tag END, \
             CASE WHEN {is_garbled} THEN regexp_replace(value::text, {NOT_ASCII}, '?', 'g') \
             ELSE value::text END \
         FROM ({query}) tagged(tag, value)"
    )
}
