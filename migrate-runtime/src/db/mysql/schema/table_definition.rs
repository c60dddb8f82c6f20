//! A table's definition, taken apart. Only `SHOW CREATE TABLE` describes a table completely.

use super::element::{Element, ElementKind, quoted_names};
use crate::db::mysql::error::MySqlError;
use crate::db::mysql::quote::quoted;
use crate::db::mysql::tokens::{Token, find_phrase, tokens};
use crate::error::Result;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TableDefinition {
    /// These are in the server's order.
    pub elements: Vec<Element>,
    /// All that follows the closing parenthesis.
    tail: String,
}

/// Where a table's engine keeps its rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Storage {
    Own,
    /// It has none, or shows those of other tables in the database.
    Nothing,
    /// They are on another server, or in a file that is not the database's.
    External,
    /// Its rows are copied, but we do not know what dropping and loading it does.
    Unknown,
}

impl TableDefinition {
    pub fn parse(create: &str) -> Result<Self> {
        let tokens = tokens(create);
        let unparsable = || MySqlError::UnparsableTable(create.to_owned());
        let open = find_phrase(&tokens, &["("]).ok_or_else(unparsable)?;
        let close = find_phrase(&tokens, &[")"]).ok_or_else(unparsable)?;
        let mut elements = Vec::new();
        let mut start = tokens[open].span.end;
        for token in &tokens[..close] {
            if token.depth == 1 && token.is(",") {
                elements.push(Element::parse(create[start..token.span.start].trim()));
                start = token.span.end;
            }
        }
        let end = tokens[close].span;
        elements.push(Element::parse(create[start..end.start].trim()));
        let tail = create[end.end..].to_owned();
        Ok(Self { elements, tail })
    }

    /// Creates the table under `name`, with `counter` as its next `AUTO_INCREMENT` value.
    pub fn create_statement(&self, name: &str, counter: Option<u64>) -> String {
        let lines: Vec<_> = self
            .elements
            .iter()
            .map(|element| element.text.as_str())
            .collect();
        let mut statement = format!(
            "CREATE TABLE {} (\n  {}\n)",
            quoted(name),
            lines.join(",\n  ")
        );
        if let Some(next) = counter {
            statement += &format!(" AUTO_INCREMENT={next}");
        }
        statement + &self.tail
    }

    /// What has to follow the creation if a column needs [`Element::drop_default_clause`].
    pub fn drop_defaults_statement(&self, name: &str) -> Option<String> {
        let columns = self.all(ElementKind::Column);
        let clauses: Vec<_> = columns.filter_map(Element::drop_default_clause).collect();
        if clauses.is_empty() {
            return None;
        }
        Some(format!(
            "ALTER TABLE {} {}",
            quoted(name),
            clauses.join(", ")
        ))
    }

    /// Takes the next `AUTO_INCREMENT` value out of the options.
    pub fn take_counter(&mut self) -> Option<u64> {
        let tokens = tokens(&self.tail);
        let at = find_phrase(&tokens, &["AUTO_INCREMENT", "="])?;
        let value = tokens.get(at + 2)?;
        let counter = value.text.parse().ok();
        let with_leading_space = tokens[at].span.start.saturating_sub(1)..value.span.end;
        self.tail.replace_range(with_leading_space, "");
        counter
    }

    pub fn all(&self, kind: ElementKind) -> impl Iterator<Item = &Element> {
        self.elements
            .iter()
            .filter(move |element| element.kind == kind)
    }

    pub fn has_any(&self, kind: ElementKind) -> bool {
        self.all(kind).next().is_some()
    }

    pub fn find(&self, kind: ElementKind, name: &str) -> Option<&Element> {
        self.all(kind).find(|element| element.name == name)
    }

    pub fn remove_all(&mut self, kind: ElementKind) {
        self.elements.retain(|element| element.kind != kind);
    }

    pub fn has_primary_key(&self) -> bool {
        self.elements.iter().any(Element::is_primary_key)
    }

    pub fn charset_of<'a>(&'a self, column: &'a Element) -> &'a str {
        column
            .word_after(&["CHARACTER", "SET"])
            .or_else(|| column.word_after(&["COLLATE"])?.split('_').next())
            .or_else(|| self.option("DEFAULT CHARSET"))
            .unwrap_or("binary")
    }

    /// The `PARTITION BY` clause, if there is one.
    pub fn partitioning(&self) -> Option<&str> {
        let (_, partitioning) = self.tail.split_once('\n')?;
        Some(partitioning.trim()).filter(|clause| !clause.is_empty())
    }

    fn options_line(&self) -> &str {
        self.tail.split('\n').next().unwrap_or_default()
    }

    /// The name and the value of each `NAME=value`, as the server prints them.
    pub fn options(&self) -> Vec<(&str, &str)> {
        let line = self.options_line();
        let tokens = tokens(line);
        let mut options = Vec::new();
        for (at, token) in tokens.iter().enumerate() {
            if token.is("=") {
                options.extend(option_around(line, &tokens, at));
            }
        }
        options
    }

    pub fn option(&self, wanted: &str) -> Option<&str> {
        let (_, value) = self
            .options()
            .into_iter()
            .find(|(name, _)| *name == wanted)?;
        Some(value)
    }

    /// The tables whose rows a `MERGE` table shows.
    pub fn merged_tables(&self) -> Vec<String> {
        match self.option("UNION") {
            Some(list) => quoted_names(&tokens(list), 1).collect(),
            None => Vec::new(),
        }
    }

    /// The sequences of its own database that its defaults use.
    pub fn sequences(&self) -> Vec<String> {
        let mut sequences = Vec::new();
        for column in self.all(ElementKind::Column) {
            if !column.text.contains("val(") {
                continue;
            }
            for window in tokens(&column.text).windows(4) {
                if let [function, _, name, next] = window
                    && function.is_any(&["nextval", "lastval", "setval"])
                    && !next.is(".")
                {
                    sequences.extend(name.name());
                }
            }
        }
        sequences
    }

    pub fn is_versioned(&self) -> bool {
        self.options_line()
            .trim_end()
            .ends_with(" WITH SYSTEM VERSIONING")
    }

    pub fn has_engine(&self, engines: &[&str]) -> bool {
        let Some(own) = self.option("ENGINE") else {
            return false;
        };
        engines
            .iter()
            .any(|engine| engine.eq_ignore_ascii_case(own))
    }

    pub fn is_transactional(&self) -> bool {
        self.has_engine(&["InnoDB", "RocksDB", "TokuDB", "ndbcluster"])
    }

    pub fn storage(&self) -> Storage {
        if self.is_transactional()
            || self.has_engine(&["MyISAM", "Aria", "MEMORY", "CSV", "ARCHIVE"])
        {
            Storage::Own
        } else if self.has_engine(&["MRG_MyISAM", "OQGRAPH", "BLACKHOLE"]) {
            Storage::Nothing
        } else if self.has_engine(&["FEDERATED", "SPIDER", "CONNECT", "SPHINX"]) {
            Storage::External
        } else {
            Storage::Unknown
        }
    }
}

/// The name and the value of the option whose `=` is the token at `equals`.
fn option_around<'a>(
    line: &'a str,
    tokens: &[Token<'_>],
    equals: usize,
) -> Option<(&'a str, &'a str)> {
    let name_end = tokens.get(equals.checked_sub(1)?)?;
    let name_start = if name_end.is_any(&["CHARSET", "DIRECTORY"]) {
        tokens.get(equals.checked_sub(2)?)?
    } else {
        name_end
    };
    let value_start = tokens.get(equals + 1)?;
    let value_end = if value_start.is("(") {
        tokens[equals..].iter().find(|token| token.is(")"))?
    } else {
        value_start
    };
    Some((
        &line[name_start.span.start..name_end.span.end],
        &line[value_start.span.start..value_end.span.end],
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    const AS_MYSQL_8_PRINTS_IT: &str = "CREATE TABLE `t` (
  `id` bigint NOT NULL AUTO_INCREMENT /*!80023 INVISIBLE */,
  `name` varchar(9) COLLATE utf8mb4_bin DEFAULT 'a,''(',
  `old` char(1) CHARACTER SET latin1 COLLATE latin1_bin DEFAULT NULL,
  `size` int GENERATED ALWAYS AS (char_length(`name`)) VIRTUAL,
  PRIMARY KEY (`id`),
  KEY `lower` ((lower(`name`))) /*!80000 INVISIBLE */,
  CONSTRAINT `t_ibfk_1` FOREIGN KEY (`old`) REFERENCES `far`.`u` (`c`) \
  ON DELETE RESTRICT ON UPDATE SET NULL,
  CONSTRAINT `t_chk_1` CHECK ((`name` <> _utf8mb4'')) /*!80016 NOT ENFORCED */
) ENGINE=InnoDB AUTO_INCREMENT=7 DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin \
COMMENT='AUTO_INCREMENT=1'
/*!50100 PARTITION BY HASH (`id`)
PARTITIONS 2 */";

    #[test]
    fn elements_are_told_apart() {
        let table = TableDefinition::parse(AS_MYSQL_8_PRINTS_IT).unwrap();
        let elements = &table.elements;
        let names: Vec<_> = elements
            .iter()
            .map(|element| format!("{:?} {}", element.kind, element.name))
            .collect();
        assert_eq!(
            names.join("|"),
            "Column id|Column name|Column old|Column size|Key |Key lower|\
             ForeignKey t_ibfk_1|Check t_chk_1"
        );
        assert_eq!(
            [1, 2].map(|at| table.charset_of(&elements[at])),
            ["utf8mb4", "latin1"]
        );
        assert!(elements[3].is_computed() && !elements[0].is_computed());
        let key = elements[6].reference();
        assert_eq!(key.database.as_deref(), Some("far"));
        assert!(key.acts_on_update && !key.acts_on_delete);
    }

    #[test]
    fn options_are_not_looked_for_in_strings() {
        let mut table = TableDefinition::parse(AS_MYSQL_8_PRINTS_IT).unwrap();
        assert_eq!(table.take_counter(), Some(7));
        assert_eq!(table.option("COMMENT"), Some("'AUTO_INCREMENT=1'"));
        assert_eq!(
            table.partitioning(),
            Some("/*!50100 PARTITION BY HASH (`id`)\nPARTITIONS 2 */")
        );
    }
}
