//! Words that may stand in a query without naming a table or column.

/// Whether any dialect gives `word`, in lower case, a meaning inside a query. A column may still
/// have such a name, so callers say nothing about it.
pub(crate) fn is_keyword(word: &str) -> bool {
    KEYWORDS.binary_search(&word).is_ok()
}

#[rustfmt::skip]
const KEYWORDS: &[&str] = &[
    "abort", "against", "all", "and", "any", "array", "as", "asc", "asymmetric", "at", "between",
    "binary", "boolean", "both", "breadth", "by", "cascaded", "case", "cast", "char", "character",
    "check", "collate", "columns", "conflict", "constraint", "cross", "cube", "current",
    "current_catalog", "current_date", "current_path", "current_role", "current_schema",
    "current_time", "current_timestamp", "current_user", "cycle", "date", "day", "day_hour",
    "day_microsecond", "day_minute", "day_second", "default", "delayed", "delete", "depth", "desc",
    "distinct", "distinctrow", "div", "do", "document", "double", "dual", "dumpfile", "duplicate",
    "else", "empty", "end", "error", "escape", "except", "exclude", "exists", "expansion", "fail",
    "false", "fetch", "filter", "first", "following", "for", "force", "from", "full", "glob",
    "group", "grouping", "groups", "having", "high_priority", "history", "hour", "hour_microsecond",
    "hour_minute", "hour_second", "ignore", "ilike", "in", "index", "indexed", "inner", "insert",
    "intersect", "interval", "into", "is", "isnull", "join", "key", "language", "last", "lateral",
    "leading", "left", "like", "limit", "local", "localtime", "localtimestamp", "lock", "locked",
    "low_priority", "match", "matched", "materialized", "member", "merge", "microsecond", "minus",
    "minute", "minute_microsecond", "minute_second", "mod", "mode", "month", "national", "natural",
    "nested", "next", "no", "normalized", "not", "nothing", "notnull", "nowait", "null", "nulls",
    "of", "offset", "on", "only", "option", "or", "order", "ordinality", "others", "outer",
    "outfile", "over", "overlaps", "overriding", "partition", "path", "placing", "portion",
    "preceding", "precision", "quarter", "query", "quick", "range", "recursive", "regexp",
    "replace", "returning", "right", "rlike", "rollback", "rollup", "row", "rownum", "rows",
    "search", "second", "second_microsecond", "select", "separator", "session_user", "set", "sets",
    "share", "signed", "similar", "skip", "some", "sounds", "source", "sql_big_result",
    "sql_buffer_result", "sql_cache", "sql_calc_found_rows", "sql_no_cache", "sql_small_result",
    "straight_join", "symmetric", "sysdate", "system", "system_time", "system_user", "table",
    "tablesample", "target", "then", "ties", "time", "timestamp", "to", "trailing", "true",
    "unbounded", "union", "unique", "unknown", "unsigned", "update", "use", "user", "using",
    "utc_date", "utc_time", "utc_timestamp", "value", "values", "variadic", "varying", "wait",
    "week", "when", "where", "window", "with", "within", "without", "xor", "year", "year_month",
    "zone",
];

#[cfg(test)]
mod tests {
    #[test]
    fn the_list_is_sorted_for_its_search() {
        assert!(super::KEYWORDS.is_sorted());
    }
}
