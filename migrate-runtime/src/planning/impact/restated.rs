//! Whether MySQL's `CHANGE` or `MODIFY` only repeats the type that a column has, as renaming one used to need.
//!
//! The live definition decides, not the files: on a database that has drifted, the same words may cut values short.

/// Whether `definition` has this column with just this type, the table's collation and no expression.
pub(super) fn is_stored_as(
    definition: &str,
    column: &str,
    stored_as: &str,
    not_null: bool,
) -> bool {
    let start = format!("  `{}` ", column.replace('`', "``"));
    let Some(line) = definition
        .lines()
        .find_map(|line| line.strip_prefix(&start))
    else {
        return false;
    };
    // MariaDB shows an integer's display width.
    let line = match line
        .split_once("int(")
        .filter(|(size, _)| !size.contains(' '))
    {
        Some((size, rest)) => format!(
            "{size}int{}",
            rest.split_once(')').map_or(rest, |(_, rest)| rest)
        ),
        None => line.to_owned(),
    };
    line.strip_prefix(stored_as)
        .is_some_and(|rest| match not_null {
            true => rest.starts_with(" NOT NULL"),
            false => rest.starts_with(" DEFAULT") || matches!(rest, "" | ","),
        })
}
