//! Tells which of the rows that a list of keys found belongs to which key.
//!
//! To the database `ANN` can be `ann`, and `ab` can be `ab   `. Only it knows, so it is asked about
//! the keys that no row has letter for letter, and about all where a key can repeat.

use std::{
    collections::{HashMap, HashSet},
    slice,
};

use sea_orm::{
    Value,
    sea_query::{CaseStatement, Expr},
};

use super::{Key, among_by, as_read, read_selected, select};
use crate::{
    error::Result,
    policy::Table,
    sql::{Db, Test, db, value},
};

/// Bounds a CASE that is tried on as many rows.
const MOST_ASKED: usize = 500;

pub(crate) struct Pairing<'a> {
    pub(crate) table: &'a Table,
    /// The positions of the columns that the keys are values of.
    pub(crate) columns: &'a [usize],
    /// What else the rows were found by.
    pub(crate) within: &'a Test,
}

impl Pairing<'_> {
    /// For each wanted key, the positions of its rows among the keys that were `found`. It takes a
    /// row under a spelling that nobody asked for as the sign that keys repeat.
    pub(crate) async fn rows_of(
        &self,
        db: &dyn Db,
        wanted: &[Key],
        found: &[&Key],
    ) -> Result<Vec<Vec<usize>>> {
        let spellings = HashSet::<Key>::from_iter(wanted.iter().cloned().map(as_read));
        let may_repeat = found.iter().any(|it| !spellings.contains(*it));
        self.rows_knowing(db, wanted, found, may_repeat).await
    }

    /// Where keys `may_repeat`, one that a row has letter for letter can mean other rows too.
    pub(crate) async fn rows_knowing(
        &self,
        db: &dyn Db,
        wanted: &[Key],
        found: &[&Key],
        may_repeat: bool,
    ) -> Result<Vec<Vec<usize>>> {
        if wanted.len() == 1 || found.is_empty() {
            return Ok(vec![(0..found.len()).collect(); wanted.len()]);
        }
        let mut by_key = HashMap::<&Key, Vec<usize>>::with_capacity(found.len());
        for (at, key) in found.iter().enumerate() {
            by_key.entry(key).or_default().push(at);
        }
        let rows_with = |key: &Key| by_key.get(key).cloned().unwrap_or_default();
        let mut rows = Vec::from_iter(wanted.iter().map(|key| rows_with(&as_read(key.clone()))));
        let is_open = |&at: &usize| {
            (may_repeat || rows[at].is_empty()) && !wanted[at].iter().all(has_one_spelling)
        };
        let open = Vec::from_iter((0..wanted.len()).filter(is_open));
        for batch in open.chunks(MOST_ASKED) {
            // A row names only the first key that it equals, so the rest are asked about again.
            let mut batch = batch.to_vec();
            while !batch.is_empty() {
                let asked = Vec::from_iter(batch.iter().map(|&at| wanted[at].clone()));
                let answers = self.ask(db, &asked).await?;
                let mut answered = Vec::new();
                for (place, key) in answers {
                    if let Some(&at) = batch.get(place) {
                        rows[at].extend(rows_with(&key));
                        rows[at].sort_unstable();
                        rows[at].dedup();
                        answered.push(at);
                    }
                }
                batch.retain(|at| !answered.is_empty() && !answered.contains(at));
            }
        }
        Ok(rows)
    }

    /// Each row of these keys, as the place of the first key that it equals and as its own key.
    async fn ask(&self, db: &dyn Db, keys: &[Key]) -> Result<Vec<(usize, Key)>> {
        let (table, backend) = (self.table, db.backend());
        let among = |keys| among_by(table, self.columns, keys, backend);
        let places = keys.iter().zip(0_i32..);
        let place = places.fold(CaseStatement::new(), |case, (key, place)| {
            let is_it = among(slice::from_ref(key)).into_expr();
            case.case(is_it, Expr::Constant(place.into()))
        });
        let mut select = select(table, self.columns);
        select.expr(place);
        select.and_where(Test::all([among(keys), self.within.clone()]).into_expr());
        let mut answers = Vec::new();
        for row in db.rows(db::sendable(&select, backend)?).await? {
            let key = read_selected(table, self.columns, &row)?;
            let place = row.try_get_by_index::<Option<i32>>(self.columns.len())?;
            let place = place.and_then(|it| it.try_into().ok());
            answers.extend(place.zip(Some(key)));
        }
        Ok(answers)
    }
}

fn has_one_spelling(part: &Value) -> bool {
    value::is_whole_number(part) || matches!(part, Value::Uuid(_))
}
