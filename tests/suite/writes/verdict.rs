//! Why the plain model allows or refuses a write, so that tests can seek and count each reason.

use std::collections::BTreeMap;

use super::random::KINDS;
use crate::model::{
    Case, User,
    writes::{Evidence, Kind, Plain, Write},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Allowed,
    /// Only because a row that looks itself up by its key finds itself.
    AllowedByOwnKey,
    /// Or by a filter that reaches no row.
    Refused,
    /// The written rows would have vouched for themselves.
    RefusedByEarlierTables,
    /// As by a quota.
    RefusedByLaterTables,
}

impl Verdict {
    pub fn of(write: &Write, case: &Case, user: &User) -> Self {
        let on = |evidence| {
            Plain {
                case,
                user,
                evidence,
            }
            .reach(write)
        };
        match on(Evidence::Both) {
            Some(0) => Self::Refused,
            Some(_) if on(Evidence::NoException).is_none() => Self::AllowedByOwnKey,
            Some(_) => Self::Allowed,
            None if on(Evidence::OnlyLater).is_some() => Self::RefusedByEarlierTables,
            None if on(Evidence::OnlyEarlier).is_some() => Self::RefusedByLaterTables,
            None => Self::Refused,
        }
    }
}

/// How often each kind of write met each verdict.
#[derive(Debug, Default)]
pub struct Tally(BTreeMap<(Kind, Verdict), usize>);

impl Tally {
    pub fn add(&mut self, write: &Write, verdict: Verdict) {
        *self.0.entry((write.kind(), verdict)).or_default() += 1;
    }

    #[track_caller]
    pub fn assert_reaches(&self, kinds: &[Kind], verdict: Verdict, least: usize) {
        let counts = self
            .0
            .iter()
            .filter(|(it, _)| kinds.contains(&it.0) && it.1 == verdict);
        let count: usize = counts.map(|(_, count)| count).sum();
        assert!(
            count >= least,
            "too few of {kinds:?} are {verdict:?}: {self:?}"
        );
    }

    #[track_caller]
    pub fn assert_each_kind_succeeds_and_fails(&self, least: usize) {
        for kind in KINDS {
            self.assert_reaches(&[kind], Verdict::Allowed, least);
            self.assert_reaches(&[kind], Verdict::Refused, least);
        }
    }
}
