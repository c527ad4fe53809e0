//! Finds the rows of a bulk write: those that it permits, filtered by what the user may read.

use std::collections::HashSet;

use sea_orm::{
    Condition, DbBackend, Statement,
    sea_query::{Expr, ExprTrait, LockType, Order, SelectStatement},
};

use super::{Address, Addresses, By, Grants, Lock, in_batches, survey::Flags};
use crate::{
    attributes::Coverage,
    error::Result,
    permit::Term,
    sql::{
        Context, Db, Moment, Test, Transaction,
        collation::with_collations,
        draft::mentioned,
        masked::null_unless,
        negated_in::spell_out,
        planner::{Goal, Reach},
        private, reach,
        reader::Words,
        rows::whole_row,
    },
};

/// Locks the rows that the write permits and the filter matches, and returns their addresses in
/// order.
pub(crate) async fn lock_matching(
    db: &Transaction,
    addresses: &Addresses<'_>,
    (write, read): (&Grants, &Grants),
    filter: &Condition,
    purpose: Lock,
) -> Result<Vec<Address>> {
    let (table, backend) = (write.decision.table()?, db.backend());
    let words = Words::of(SelectStatement::new().cond_where(filter.clone()), backend)?;
    let policy = write.decision.policy();
    Context::planned(db, |it| words.refuse_unscoped(policy, &[], &mut it.doubts)).await?;
    if words.uses_row(&table.name, table) {
        return Err(whole_row(&table.name));
    }
    let matching = Matching {
        addresses,
        write,
        read,
        filter,
        columns: mentioned(table, &table.name, &[&words]),
        filtered: reach::filtered(table, &words),
        backend,
    };
    let found = matching.all(db).await?;
    if backend == DbBackend::Sqlite {
        return Ok(found);
    }
    // Until its lock is held, a row can stop matching.
    let locked = addresses.lock_again(db, &found, purpose).await?;
    matching.require_gone(db, &found, &locked).await?;
    let mut still = Vec::with_capacity(locked.len());
    for batch in in_batches(&locked, backend) {
        let statement = matching.statement(Some(batch), &mut Context::new(backend))?;
        let rows = db.rows(statement).await?;
        still.extend(addresses.read(&rows)?);
    }
    Ok(still)
}

struct Matching<'a> {
    addresses: &'a Addresses<'a>,
    write: &'a Grants,
    read: &'a Grants,
    filter: &'a Condition,
    /// Those that the filter may mean. It can reach no others but the key.
    columns: Vec<usize>,
    /// Those that it seems to test, for the planner.
    filtered: Vec<usize>,
    backend: DbBackend,
}

impl Matching<'_> {
    async fn all(&self, db: &Transaction) -> Result<Vec<Address>> {
        let statement = Context::planned(db, |context| self.statement(None, context));
        self.addresses.read(&db.rows(statement.await?).await?)
    }

    /// A row that was found and then not locked may have been deleted meanwhile. If it still
    /// matches, and its address does not find it, that address was not read exactly.
    async fn require_gone(
        &self,
        db: &Transaction,
        found: &[Address],
        locked: &[Address],
    ) -> Result<()> {
        let mut missing: HashSet<&Address> = found.iter().collect();
        for address in locked {
            missing.remove(address);
        }
        if missing.is_empty() {
            return Ok(());
        }
        let mut still = self.all(db).await?;
        still.retain(|it| missing.contains(it));
        match self
            .addresses
            .find(db, (By::Address, &still), None)
            .await?
            .len()
            < still.len()
        {
            true => Err(self.addresses.lost()),
            false => Ok(()),
        }
    }

    fn statement(&self, locked: Option<&[Address]>, context: &mut Context) -> Result<Statement> {
        let table = self.write.decision.table()?;
        let mut flags = Flags::default();
        let (mut rows, mut masked) = (SelectStatement::new(), SelectStatement::new());
        for (at, column) in table.columns.iter().enumerate() {
            let is_key = table.key.contains(&at);
            if !is_key && !self.columns.contains(&at) {
                continue;
            }
            rows.expr_as(table.qualified(column), private("raw", at));
            let raw = Expr::col((table.iden(), private("raw", at)));
            if is_key || self.is_always_shown(at) {
                masked.expr_as(raw, column.iden());
                continue;
            }
            let mut shown = Vec::new();
            for term in self.showing(at) {
                let needs = flags.add_term(&self.read.decision, term, Moment::Before, context);
                let is_set = |flag| {
                    let flag = Expr::col((table.iden(), private("flag", flag)));
                    Test::Sql(flag.eq(Expr::Constant(1.into())))
                };
                shown.extend(needs?.map(|needs| Test::all(needs.into_iter().map(is_set))));
            }
            let cell = null_unless(Test::any(shown), raw, self.backend);
            masked.expr_as(cell, column.iden());
        }
        // The filter sees the rest of an address only as the user may read it.
        let further = |part| Expr::col((table.iden(), private("address", part)));
        for (part, column) in self.addresses.columns().enumerate().skip(table.key.len()) {
            rows.expr_as(table.qualified(column), private("address", part));
            masked.expr(further(part));
        }
        let reach = Reach {
            filtered: self.filtered.clone(),
            ..locked
                .map_or(Goal::All, |it| Goal::of_keys(it.len()))
                .into()
        };
        let decision = &self.write.decision;
        let permitted = context.filter(decision)?;
        let (_, permitted) = flags.select(&mut rows, decision, &reach, permitted, context);
        rows.from(table.table_ref());
        rows.and_where(permitted.into_expr());
        if let Some(locked) = locked {
            rows.and_where(self.addresses.at(locked).into_expr());
        }
        let mut select = self
            .addresses
            .select_from(|part, column| match part < table.key.len() {
                true => table.qualified(column),
                false => further(part),
            });
        if locked.is_some() && self.backend == DbBackend::MySql {
            // A plain read would come from the snapshot of the caller's transaction.
            for level in [&mut rows, &mut masked, &mut select] {
                level.lock(LockType::Update);
            }
        }
        masked.from_subquery(rows, table.iden());
        select.from_subquery(with_collations(masked, table, self.backend), table.iden());
        match self.backend {
            DbBackend::MySql => select.and_where(spell_out(self.filter.clone().into())),
            _ => select.cond_where(self.filter.clone()),
        };
        for column in table.key_columns() {
            select.order_by_expr(table.qualified(column), Order::Asc);
        }
        context.finish(select)
    }

    /// The terms of the read permit that show all of the column.
    fn showing(&self, column: usize) -> impl Iterator<Item = &Term> {
        let (resource, terms) = (self.read.decision.resource(), self.read.terms.iter());
        terms.filter(move |term| resource.covers(&term.lists, column) == Coverage::Whole)
    }

    /// Whether every row that may be written shows the column, which then keeps its indexes.
    fn is_always_shown(&self, column: usize) -> bool {
        self.write.terms.iter().all(|write| {
            self.showing(column).any(|read| {
                let mut restrictions = read.restrictions.iter();
                (read.rule.is_none() || read.rule == write.rule)
                    && restrictions.all(|it| write.restrictions.contains(it))
            })
        })
    }
}
