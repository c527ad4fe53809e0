//! Finds the rows of a bulk write: those that it permits, filtered by what the user may read.

use sea_orm::{
    Condition, DbBackend, Statement,
    sea_query::{Expr, ExprTrait, LockType, Order, SelectStatement},
};

use super::{
    Grants, Lock, in_batches, read_keys, select_keys,
    survey::{Flags, lock, lock_sqlite},
};
use crate::{
    attributes::Coverage,
    error::Result,
    permit::Term,
    sql::{
        Context, Db, Key, Moment, Test, Transaction,
        draft::mentioned,
        keys,
        masked::null_unless,
        negated_in::spell_out,
        planner::{Goal, Reach},
        private, reach,
        reader::Words,
        rows::whole_row,
    },
};

/// Locks the rows that the write permits and the filter matches, and returns their keys in order.
pub(crate) async fn lock_matching(
    db: &Transaction,
    write: &Grants,
    read: &Grants,
    filter: &Condition,
    purpose: Lock,
) -> Result<Vec<Key>> {
    let (table, backend) = (write.decision.table()?, db.backend());
    let words = Words::of(SelectStatement::new().cond_where(filter.clone()), backend)?;
    let policy = write.decision.policy();
    Context::planned(db, |it| words.refuse_unscoped(policy, &[], &mut it.doubts)).await?;
    if words.uses_row(&table.name, table) {
        return Err(whole_row(&table.name));
    }
    let matching = Matching {
        write,
        read,
        filter,
        columns: mentioned(table, &table.name, &[&words]),
        filtered: reach::filtered(table, &words),
        backend,
    };
    if backend == DbBackend::Sqlite {
        lock_sqlite(db, table).await?;
    }
    let statement = Context::planned(db, |context| matching.statement(None, context));
    let found = read_keys(table, &db.rows(statement.await?).await?)?;
    if backend == DbBackend::Sqlite {
        return Ok(found);
    }
    // Until its lock is held, a row can stop matching.
    let locked = lock(db, table, &found, purpose).await?;
    let mut still = Vec::with_capacity(locked.len());
    for batch in in_batches(table, &locked, backend) {
        let statement = matching.statement(Some(batch), &mut Context::new(backend))?;
        let rows = db.rows(statement).await?;
        still.extend(read_keys(table, &rows)?);
    }
    Ok(still)
}

struct Matching<'a> {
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
    fn statement(&self, locked: Option<&[Key]>, context: &mut Context) -> Result<Statement> {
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
            rows.and_where(keys::among(table, locked, self.backend).into_expr());
        }
        let mut select = select_keys(table);
        if locked.is_some() && self.backend == DbBackend::MySql {
            // A plain read would come from the snapshot of the caller's transaction.
            for level in [&mut rows, &mut masked, &mut select] {
                level.lock(LockType::Update);
            }
        }
        masked.from_subquery(rows, table.iden());
        select.from_subquery(masked, table.iden());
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
