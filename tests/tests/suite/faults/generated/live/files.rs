//! Puts changes together into the files of a run that fails.

use fastrand::Rng;

use super::changes::{CHANGES, REPEAT};
use super::schema::Schema;
use crate::scenes::{FAIL, committed};

/// The name and text of each file, in order. The last line or check of the last one fails.
pub fn failing_run(schema: &Schema, dice: &mut Rng) -> Vec<(String, String)> {
    let mut schema = schema.clone();
    let count = dice.usize(1..=3);
    let mut files: Vec<String> = Vec::new();
    for _ in 0..count {
        let changes = if count == 3 { 1 } else { dice.usize(1..=2) };
        let text = (0..changes).map(|_| change(&mut schema, dice)).collect();
        files.push(in_some_form(text, dice));
    }
    let last = files.last_mut().unwrap();
    let commits_as_it_goes = last.starts_with(&committed(""));
    match dice.u8(..4) {
        0 | 1 if commits_as_it_goes => *last += FAIL,
        2 if commits_as_it_goes => last.insert_str(0, "-- verify: Never holds | SELECT 1\n"),
        _ => files.push(committed(FAIL)),
    }
    let named = |(number, text)| (format!("{number}_step.sql"), text);
    (1..).zip(files).map(named).collect()
}

fn change(schema: &mut Schema, dice: &mut Rng) -> String {
    for _ in 0..20 {
        let mut attempt = schema.clone();
        attempt.model.dice = dice.fork();
        let table = dice.choice(&schema.tables).unwrap().clone();
        if !table.is_dropped && dice.choice(CHANGES).unwrap()(&mut attempt, table).is_some() {
            *schema = attempt;
            let statements = schema.model.statements.drain(..);
            return statements.map(|sql| sql + ";\n").collect();
        }
    }
    "SELECT 1;\n".into()
}

fn in_some_form(text: String, dice: &mut Rng) -> String {
    // Outside a transaction, a rebuild would itself lose the writes between its copy and its drop.
    let has_rebuild = text.contains("DROP TABLE") && text.contains("RENAME");
    match dice.u8(..10) {
        0..5 if !has_rebuild => committed(&text),
        5 if !text.contains(REPEAT) => format!("BEGIN;\n{text}COMMIT;\n"),
        _ => text,
    }
}
