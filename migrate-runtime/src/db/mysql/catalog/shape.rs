//! A table's definition, taken apart. `SHOW CREATE TABLE` is the only complete description the server gives.

use crate::db::mysql::lexer::{Kind, Token, edited, find_phrase, tokens};
use crate::db::mysql::wire::quoted;
use crate::error::{ErrorKind, Result, RunError};

#[derive(Clone, Debug, PartialEq)]
pub(in crate::db::mysql) struct Shape {
    /// In the server's order.
    pub items: Vec<Item>,
    /// All that follows the closing parenthesis.
    tail: String,
}

/// One line between the parentheses.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::db::mysql) struct Item {
    pub role: Role,
    pub name: String,
    pub text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::db::mysql) enum Role {
    Column,
    Key,
    ForeignKey,
    Check,
    Period,
}

/// What a foreign key connects.
#[derive(Debug, PartialEq)]
pub(in crate::db::mysql) struct Reference {
    pub columns: Vec<String>,
    pub database: Option<String>,
    pub parent: String,
    pub parent_columns: Vec<String>,
    pub acts_on_delete: bool,
    pub acts_on_update: bool,
}

/// Where a table's engine keeps its rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::db::mysql) enum Storage {
    Own,
    /// It has none, or shows those of other tables in the database.
    Nothing,
    /// On another server or in a file that is not the database's.
    External,
    /// Its rows are copied, but nobody knows what dropping and loading it does.
    Unknown,
}

const VERSIONED: &str = " WITH SYSTEM VERSIONING";

impl Shape {
    pub fn parse(create: &str) -> Result<Self> {
        let tokens = tokens(create);
        let (Some(open), Some(close)) =
            (find_phrase(&tokens, &["("]), find_phrase(&tokens, &[")"]))
        else {
            let message =
                format!("the server's description of a table cannot be read: {create:.200}");
            return Err(RunError::new(ErrorKind::Unsupported, message));
        };
        let commas = tokens
            .iter()
            .take(close)
            .filter(|token| token.depth == 1 && token.is(","));
        let borders: Vec<_> = [&tokens[open]]
            .into_iter()
            .chain(commas)
            .chain([&tokens[close]])
            .collect();
        let items = borders
            .windows(2)
            .map(|pair| Item::parse(create[pair[0].span.end..pair[1].span.start].trim()));
        Ok(Self {
            items: items.collect(),
            tail: create[tokens[close].span.end..].to_owned(),
        })
    }

    /// The statement that creates it under `name`, with the next `AUTO_INCREMENT` value.
    pub fn create(&self, name: &str, counter: Option<u64>) -> String {
        let items: Vec<_> = self.items.iter().map(|item| item.text.as_str()).collect();
        let counter = counter
            .map(|next| format!(" AUTO_INCREMENT={next}"))
            .unwrap_or_default();
        format!(
            "CREATE TABLE {} (\n  {}\n){counter}{}",
            quoted(name),
            items.join(",\n  "),
            self.tail
        )
    }

    /// The statement that has to follow [`Self::create`], if any column needs [`Item::drop_default_clause`].
    pub fn drop_defaults(&self, name: &str) -> Option<String> {
        let clauses: Vec<_> = self
            .all(Role::Column)
            .filter_map(Item::drop_default_clause)
            .collect();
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
        let (counter, span) = (
            value.text.parse().ok(),
            tokens[at].span.start.saturating_sub(1)..value.span.end,
        );
        self.tail = edited(&self.tail, [(span, String::new())]);
        counter
    }

    pub fn all(&self, role: Role) -> impl Iterator<Item = &Item> {
        self.items.iter().filter(move |item| item.role == role)
    }

    pub fn find(&self, role: Role, name: &str) -> Option<&Item> {
        self.all(role).find(|item| item.name == name)
    }

    pub fn has_primary_key(&self) -> bool {
        self.find(Role::Key, "").is_some()
    }

    fn options_and_partitioning(&self) -> (&str, &str) {
        self.tail.split_once('\n').unwrap_or((&self.tail, ""))
    }

    /// The `PARTITION BY` clause, or nothing.
    pub fn partitioning(&self) -> &str {
        self.options_and_partitioning().1.trim()
    }

    /// Each `NAME=value`, as the server spells them.
    pub fn options(&self) -> Vec<(&str, &str)> {
        let text = self.options_and_partitioning().0;
        let tokens = tokens(text);
        let option = |at: usize| {
            let (last_word, value) = (tokens.get(at.checked_sub(1)?)?, tokens.get(at + 1)?);
            let first_word = if last_word.is_any(&["CHARSET", "DIRECTORY"]) {
                tokens.get(at.checked_sub(2)?)?
            } else {
                last_word
            };
            let end = if value.is("(") {
                tokens[at..].iter().find(|token| token.is(")"))?
            } else {
                value
            };
            Some((
                &text[first_word.span.start..last_word.span.end],
                &text[value.span.start..end.span.end],
            ))
        };
        (0..tokens.len())
            .filter(|&at| tokens[at].is("="))
            .filter_map(option)
            .collect()
    }

    pub fn option(&self, name: &str) -> Option<&str> {
        self.options()
            .into_iter()
            .find(|(known, _)| *known == name)
            .map(|(_, value)| value)
    }

    /// The sequences of its own database that its defaults draw on.
    pub fn sequences(&self) -> Vec<String> {
        let drawn_on = |column: &Item| {
            let is_call = |run: &&[Token<'_>]| {
                run[0].is_any(&["nextval", "lastval", "setval"]) && !run[3].is(".")
            };
            tokens(&column.text)
                .windows(4)
                .filter(is_call)
                .filter_map(|run| run[2].name())
                .collect::<Vec<_>>()
        };
        self.all(Role::Column)
            .filter(|column| column.text.contains("val("))
            .flat_map(drawn_on)
            .collect()
    }

    pub fn is_versioned(&self) -> bool {
        self.options_and_partitioning()
            .0
            .trim_end()
            .ends_with(VERSIONED)
    }

    pub fn has_engine(&self, engines: &[&str]) -> bool {
        self.option("ENGINE").is_some_and(|own| {
            engines
                .iter()
                .any(|engine| engine.eq_ignore_ascii_case(own))
        })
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

    pub fn is_transactional(&self) -> bool {
        self.has_engine(&["InnoDB", "RocksDB", "TokuDB", "ndbcluster"])
    }
}

impl Item {
    fn parse(text: &str) -> Self {
        let tokens = tokens(text);
        let is = |at: usize, word: &str| tokens.get(at).is_some_and(|token| token.is(word));
        let role = match tokens.first().map(|first| first.kind) {
            Some(Kind::QuotedName) => Role::Column,
            _ if is(0, "CONSTRAINT") && is(2, "FOREIGN") => Role::ForeignKey,
            _ if is(0, "CONSTRAINT") => Role::Check,
            _ if is(0, "PERIOD") => Role::Period,
            _ => Role::Key,
        };
        let name = tokens
            .iter()
            .find(|token| token.kind == Kind::QuotedName && token.depth == 0)
            .and_then(Token::name);
        // The primary key and the period of system time have no name.
        let name = name.filter(|_| !is(0, "PRIMARY")).unwrap_or_default();
        Self {
            role,
            name,
            text: text.to_owned(),
        }
    }

    /// The word after `phrase`, outside any parentheses.
    pub fn word_after(&self, phrase: &[&str]) -> Option<&str> {
        let tokens = tokens(&self.text);
        tokens
            .get(find_phrase(&tokens, phrase)? + phrase.len())
            .map(|token| token.text)
    }

    /// A column's type, without its length.
    pub fn data_type(&self) -> &str {
        tokens(&self.text).get(1).map_or("", |token| token.text)
    }

    /// A column's type, with its length if it has one.
    pub fn type_with_length(&self) -> &str {
        let tokens = tokens(&self.text);
        let last = match tokens.get(2) {
            Some(next) if next.is("(") => find_phrase(&tokens, &[")"]).unwrap_or(1),
            Some(_) => 1,
            None => return self.data_type(),
        };
        &self.text[tokens[1].span.start..tokens[last].span.end]
    }

    pub fn charset<'a>(&'a self, table: &'a Shape) -> &'a str {
        let of_collation = || self.word_after(&["COLLATE"])?.split('_').next();
        let own = self.word_after(&["CHARACTER", "SET"]).or_else(of_collation);
        own.or_else(|| table.option("DEFAULT CHARSET"))
            .unwrap_or("binary")
    }

    /// Whether a column's values are computed from the rest of the row.
    pub fn is_computed(&self) -> bool {
        self.word_after(&["GENERATED", "ALWAYS", "AS"]) == Some("(")
    }

    /// On MySQL a nullable column can be without a default, which no column definition can say: it implies NULL.
    pub fn drop_default_clause(&self) -> Option<String> {
        let tokens = tokens(&self.text);
        let never_shows_default =
            self.data_type().ends_with("text") || self.data_type().ends_with("blob");
        let phrases: [&[&str]; 3] = [&["NOT", "NULL"], &["DEFAULT"], &["GENERATED"]];
        if never_shows_default
            || phrases
                .iter()
                .any(|phrase| find_phrase(&tokens, phrase).is_some())
        {
            return None;
        }
        Some(format!("ALTER COLUMN {} DROP DEFAULT", quoted(&self.name)))
    }

    pub fn is_computed_and_stored(&self) -> bool {
        self.is_computed() && find_phrase(&tokens(&self.text), &[")", "STORED"]).is_some()
    }

    pub fn reference(&self) -> Reference {
        let tokens = tokens(&self.text);
        let (own, foreign) = tokens.split_at(find_phrase(&tokens, &["REFERENCES"]).unwrap_or(0));
        let names = |tokens: &[Token<'_>], depth: usize| -> Vec<String> {
            let quoted = tokens
                .iter()
                .filter(|token| token.kind == Kind::QuotedName && token.depth == depth);
            quoted.filter_map(Token::name).collect()
        };
        let acts = |event| {
            self.word_after(&["ON", event])
                .is_some_and(|action| ["CASCADE", "SET"].contains(&action))
        };
        let mut parent = names(foreign, 0);
        Reference {
            columns: names(own, 1),
            parent: parent.pop().unwrap_or_default(),
            database: parent.pop(),
            parent_columns: names(foreign, 1),
            acts_on_delete: acts("DELETE"),
            acts_on_update: acts("UPDATE"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_as_mysql_8_prints_it() {
        let mut shape = Shape::parse(
            "CREATE TABLE `t` (
  `id` bigint NOT NULL AUTO_INCREMENT /*!80023 INVISIBLE */,
  `name` varchar(9) COLLATE utf8mb4_bin DEFAULT 'a,''(',
  `old` char(1) CHARACTER SET latin1 COLLATE latin1_bin DEFAULT NULL,
  `size` int GENERATED ALWAYS AS (char_length(`name`)) VIRTUAL,
  PRIMARY KEY (`id`),
  KEY `lower` ((lower(`name`))) /*!80000 INVISIBLE */,
  CONSTRAINT `t_ibfk_1` FOREIGN KEY (`old`) REFERENCES `far`.`u` (`c`) ON DELETE RESTRICT ON UPDATE SET NULL,
  CONSTRAINT `t_chk_1` CHECK ((`name` <> _utf8mb4'')) /*!80016 NOT ENFORCED */
) ENGINE=InnoDB AUTO_INCREMENT=7 DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin COMMENT='AUTO_INCREMENT=1'
/*!50100 PARTITION BY HASH (`id`)
PARTITIONS 2 */",
        )
        .unwrap();
        crate::db::mysql::catalog::collations::leave_out_inherited(&mut shape);
        assert_eq!(shape.take_counter(), Some(7));
        let names: Vec<_> = shape
            .items
            .iter()
            .map(|item| format!("{:?} {}", item.role, item.name))
            .collect();
        let expected = "Column id|Column name|Column old|Column size|Key |Key lower|ForeignKey t_ibfk_1|Check t_chk_1";
        assert_eq!(names.join("|"), expected);
        assert_eq!(shape.items[1].text, "`name` varchar(9) DEFAULT 'a,''('");
        assert_eq!(
            [1, 2].map(|at| shape.items[at].charset(&shape)),
            ["utf8mb4", "latin1"]
        );
        assert!(shape.items[3].is_computed() && !shape.items[0].is_computed());
        let key = shape.items[6].reference();
        assert_eq!(
            (
                key.database.as_deref(),
                key.acts_on_delete,
                key.acts_on_update
            ),
            (Some("far"), false, true)
        );
        assert_eq!(shape.option("COMMENT"), Some("'AUTO_INCREMENT=1'"));
        assert_eq!(
            shape.partitioning(),
            "/*!50100 PARTITION BY HASH (`id`)\nPARTITIONS 2 */"
        );
    }
}
