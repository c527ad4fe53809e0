//! SQL for SQLite with what its placeholders stand for, to be made into an expression again.

use std::ops::Range;

use sea_orm::{DbBackend, sea_query::Expr};

use super::tree;
use crate::sql::reader;

pub(super) struct Text<'a> {
    sql: &'a str,
    placeholders: Vec<(Range<usize>, &'a Expr)>,
}

impl<'a> Text<'a> {
    /// `None` unless there is one part for each placeholder.
    pub(super) fn new(sql: &'a str, parts: &'a [Expr]) -> Option<Self> {
        let places = reader::placeholders(sql);
        (places.len() == parts.len()).then(|| Self {
            sql,
            placeholders: places.into_iter().zip(parts).collect(),
        })
    }

    /// These bytes as an expression, with others in the place of those ranges that lie inside
    /// them. The ranges are in order and apart.
    pub(super) fn part(&self, whole: Range<usize>, replaced: &[(Range<usize>, Expr)]) -> Expr {
        let (mut pieces, mut at) = (Vec::new(), whole.start);
        for (range, new) in replaced.iter().filter(|it| whole.contains(&it.0.start)) {
            pieces.extend(self.pieces(at..range.start));
            pieces.push(new.clone());
            at = range.end;
        }
        pieces.extend(self.pieces(at..whole.end));
        match pieces.len() {
            1 => pieces.remove(0),
            _ => tree::joined(pieces, DbBackend::Sqlite),
        }
    }

    /// All of it, as [`Self::part`].
    pub(super) fn with(&self, replaced: Vec<(Range<usize>, Expr)>) -> Expr {
        self.part(0..self.sql.len(), &replaced)
    }

    fn pieces(&self, range: Range<usize>) -> Vec<Expr> {
        let raw = |range: Range<usize>| {
            let text = self.sql.get(range).filter(|it| !it.is_empty())?;
            Some(Expr::cust(text.to_owned()))
        };
        let (mut pieces, mut at) = (Vec::new(), range.start);
        let inside = self
            .placeholders
            .iter()
            .filter(|it| range.contains(&it.0.start));
        for (place, part) in inside {
            pieces.extend(raw(at..place.start));
            pieces.push((*part).clone());
            at = place.end;
        }
        pieces.extend(raw(at..range.end));
        pieces
    }
}
