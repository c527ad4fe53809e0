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

    /// These bytes as an expression.
    pub(super) fn part(&self, range: Range<usize>) -> Expr {
        let mut pieces = self.pieces(range);
        match pieces.len() {
            1 => pieces.remove(0),
            _ => tree::joined(pieces, DbBackend::Sqlite),
        }
    }

    /// All of it, with expressions in the place of some ranges, which are in order and apart.
    pub(super) fn with(&self, replaced: Vec<(Range<usize>, Expr)>) -> Expr {
        let (mut pieces, mut at) = (Vec::new(), 0);
        for (range, new) in replaced {
            pieces.extend(self.pieces(at..range.start));
            pieces.push(new);
            at = range.end;
        }
        pieces.extend(self.pieces(at..self.sql.len()));
        tree::joined(pieces, DbBackend::Sqlite)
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
