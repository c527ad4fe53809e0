//! Asks the database about stored rows by their keys, without reading their cells.

use sea_orm::{Order, QueryResult, Value};
use tracing::Instrument;

use super::{
    Context, Db, Key, Moment, Test,
    keys::{self, Pairing},
    picker::is_set,
    planner::Goal,
    private,
};
use crate::{
    error::{Error, Result},
    permit::{Decision, RowFacts, Term},
    policy::Table,
};

impl Decision {
    /// The table, if its primary key is known.
    pub(crate) fn keyed_table(&self) -> Result<&Table> {
        let table = self.table()?;
        if table.key.is_empty() {
            return Err(Error::wiring(format!(
                "no primary key is known for {:?}; declare its entity, or give the table one",
                self.resource_name()
            )));
        }
        Ok(table)
    }

    /// For each key, how the rules and restrictions of the terms fare on its row, if it has one.
    ///
    /// A key that several rows have means those that are permitted, as it does in a query, and
    /// gets what holds on them all.
    pub(crate) async fn stored_facts(
        &self,
        db: &dyn Db,
        terms: &[Term],
        wanted: &[Key],
    ) -> Result<Vec<Option<RowFacts>>> {
        let found = self.facts_by(db, terms, &self.keyed_table()?.key, wanted);
        let facts = found.await?.into_iter().map(|mut rows| {
            let is_permitted = |it: &RowFacts| !it.lists(terms).is_empty();
            if rows.iter().any(is_permitted) {
                rows.retain(is_permitted);
            }
            in_common(rows)
        });
        Ok(facts.collect())
    }

    /// The same for models, each given as its cells. Where several rows have a model's key,
    /// it means the one that agrees with it in what the rules read.
    pub(crate) async fn facts_of_models(
        &self,
        db: &dyn Db,
        terms: &[Term],
        models: &[Vec<Value>],
    ) -> Result<Vec<Option<RowFacts>>> {
        let cells = |model: usize, columns: &[usize]| -> Key {
            columns
                .iter()
                .filter_map(|&at| models[model].get(at).cloned())
                .collect()
        };
        let mut columns = self.keyed_table()?.key.clone();
        let keys = Vec::from_iter((0..models.len()).map(|model| cells(model, &columns)));
        let mut found = self.facts_by(db, terms, &columns, &keys).await?;
        let is_in_doubt = |&model: &usize| found[model].iter().any(|it| *it != found[model][0]);
        let in_doubt = Vec::from_iter((0..models.len()).filter(is_in_doubt));
        if !in_doubt.is_empty() {
            columns.extend(self.telling_columns(&mut Context::as_written(db.backend()))?);
            let wanted = Vec::from_iter(in_doubt.iter().map(|&model| cells(model, &columns)));
            let narrowed = self.facts_by(db, terms, &columns, &wanted).await?;
            for (model, rows) in in_doubt.into_iter().zip(narrowed) {
                found[model] = rows;
            }
        }
        Ok(found.into_iter().map(in_common).collect())
    }

    /// For each of `wanted`, the facts of every row that has it in these columns.
    async fn facts_by(
        &self,
        db: &dyn Db,
        terms: &[Term],
        columns: &[usize],
        wanted: &[Key],
    ) -> Result<Vec<Vec<RowFacts>>> {
        let table = self.keyed_table()?;
        self.load_hooks_of(terms).await?;
        let needed = RowFacts::needed_by(terms);
        let (mut context, mut select) = (Context::new(db.backend()), keys::select(table, columns));
        let (goal, mut flags) = (Goal::of_keys(wanted.len()), Vec::new());
        context.expect(goal);
        for &rule in &needed.owned_by {
            let alone = Term {
                rule: Some(rule),
                restrictions: Vec::new(),
                lists: Vec::new(),
            };
            let owns = context.term(self, &alone, Moment::Before)?;
            flags.push((private("owns", rule.0), owns));
        }
        for &id in &needed.passes {
            let passes = context.restrictions(self, &[id], Moment::Before)?;
            flags.push((private("passes", id.0), passes));
        }
        let (names, flags): (Vec<_>, _) = flags.into_iter().unzip();
        let flags = context.plan(self, &goal.into(), Test::Always, flags).flags;
        for (name, flag) in names.into_iter().zip(flags) {
            select.expr_as(flag.into_flag(), name);
        }
        select.and_where(keys::among_by(table, columns, wanted, db.backend()).into_expr());
        let rows = db.rows(context.finish(select)?);
        let rows = rows.instrument(self.span()).await?;

        let (mut stored, mut facts) = (Vec::<Key>::new(), Vec::new());
        for row in &rows {
            // With one key there is nothing to pair, so its type need not be one that can be read.
            stored.push(match wanted.len() > 1 {
                true => keys::read_selected(table, columns, row)?,
                false => Key::new(),
            });
            facts.push(read_facts(row, &needed)?);
        }
        let pairing = Pairing {
            table,
            columns,
            within: &Test::Always,
        };
        let places = pairing
            .rows_of(db, wanted, &Vec::from_iter(&stored))
            .await?;
        let of_key = |rows: Vec<usize>| rows.into_iter().map(|at| facts[at].clone()).collect();
        Ok(places.into_iter().map(of_key).collect())
    }

    /// The keys, in order, of the rows that `limit_own` passes: of all, or of the one with `key`.
    pub(crate) async fn owned_keys(
        &self,
        db: &dyn Db,
        key: Option<Key>,
    ) -> Result<Vec<QueryResult>> {
        let (table, terms) = (self.keyed_table()?, self.own_terms());
        self.load_hooks_of(&terms).await?;
        let goal = if key.is_some() { Goal::Row } else { Goal::All };
        let wanted = key.map(|key| keys::among(table, &[key], db.backend()));
        let statement = Context::planned(db, |context| {
            context.expect(goal);
            let owned = context.evaluate(self, terms.clone())?.filter();
            let owned = context.plan_filter(self, goal, owned);
            let mut select = keys::select(table, &table.key);
            select.and_where(Test::all(wanted.iter().cloned().chain([owned])).into_expr());
            for column in table.key_columns() {
                select.order_by_expr(table.qualified(column), Order::Asc);
            }
            context.finish(select)
        });
        let rows = db.rows(statement.await?);
        rows.instrument(self.span()).await
    }
}

/// What holds on each of the rows, if there are any.
fn in_common(rows: Vec<RowFacts>) -> Option<RowFacts> {
    rows.into_iter().reduce(|one, other| RowFacts {
        owned_by: &one.owned_by & &other.owned_by,
        passes: &one.passes & &other.passes,
    })
}

fn read_facts(row: &QueryResult, needed: &RowFacts) -> Result<RowFacts> {
    let mut facts = RowFacts::default();
    for &rule in &needed.owned_by {
        let owns = is_set(row, &private("owns", rule.0))?;
        facts.owned_by.extend(owns.then_some(rule));
    }
    for &id in &needed.passes {
        let passes = is_set(row, &private("passes", id.0))?;
        facts.passes.extend(passes.then_some(id));
    }
    Ok(facts)
}
