//! Which tests of a rule can see a write to their own table.

use sea_orm::{
    DbBackend,
    sea_query::{BinOper, ColumnName, ColumnRef, Expr},
};

use super::Earlier;
use crate::{
    error::Result,
    policy::Table,
    sql::{
        Test,
        reader::{Catalogued, RuleReading, Sent, read_rule_knowing, without_own_schema},
        write::{Facts, Schema},
    },
};

#[derive(Default)]
pub(super) struct Reach {
    /// The tests that can see the write.
    seeing: Vec<(Expr, RuleReading)>,
    /// Those that cannot.
    blind: Vec<(Expr, RuleReading)>,
    /// Whether one of them may read tables that it does not name.
    is_unknown: bool,
    /// As much as reading the tests called for.
    pub(super) catalogued: Catalogued,
}

/// The table of a write.
#[derive(Clone, Copy)]
pub(super) struct Written<'a> {
    pub(super) table: &'a Table,
    pub(super) facts: &'a Facts,
    pub(super) schema: Schema<'a>,
    /// Whether the entity's hooks change tables that the rules read.
    pub(super) hooks_write: bool,
}

impl Written<'_> {
    async fn changes_others(self) -> Result<bool> {
        Ok(self.hooks_write || self.schema.changes_others(self.table).await?)
    }

    /// Whatever its schema: a search path can lead either name to the same table.
    fn may_be(self, name: &str) -> bool {
        name.to_lowercase() == self.table.name.to_lowercase()
    }

    /// Whether the write can change what a test reads.
    async fn is_seen_by(self, reading: &RuleReading) -> Result<bool> {
        if reading.is_opaque {
            return Ok(true);
        }
        for read in &reading.tables {
            let other = self.schema.facts(read.into()).await?;
            let is_kin = other.has_family && self.facts.has_family;
            if self.may_be(&read.1) || is_kin || !other.is_plain || self.changes_others().await? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether a test reads no table but under its own name.
    async fn knows_all_of(self, reading: &RuleReading) -> Result<bool> {
        for read in reading.tables.iter().filter(|_| !reading.is_opaque) {
            let other = self.schema.facts(read.into()).await?;
            if !other.is_plain || other.has_family {
                return Ok(false);
            }
        }
        Ok(!reading.is_opaque)
    }

    async fn require_rollback_of(self, reading: &RuleReading) -> Result<()> {
        if self.schema.db.backend() == DbBackend::MySql && self.changes_others().await? {
            for read in &reading.tables {
                self.schema
                    .require_rollback_of_evidence(read.into())
                    .await?;
            }
        }
        Ok(())
    }
}

impl Reach {
    pub(super) async fn of(tests: &[Test], written: Written<'_>) -> Result<Self> {
        let mut reach = Self::default();
        let leaves = Vec::from_iter(tests.iter().flat_map(Test::leaves));
        for leaf in leaves {
            let mut known = reach.seeing.iter().chain(&reach.blind);
            if is_of_the_row_alone(leaf, written.table) || known.any(|(it, _)| it == leaf) {
                continue;
            }
            let reading = reach.read(leaf, written).await?;
            reach.is_unknown |= !written.knows_all_of(&reading).await?;
            if written.is_seen_by(&reading).await? {
                written.require_rollback_of(&reading).await?;
                reach.seeing.push((leaf.clone(), reading));
            } else {
                reach.blind.push((leaf.clone(), reading));
            }
        }
        Ok(reach)
    }

    /// A test that seems to see the write is read again with the columns of its tables, which tell
    /// whose a bare name is. That can show it to read less of the row, or only the row itself.
    async fn read(&mut self, leaf: &Expr, written: Written<'_>) -> Result<RuleReading> {
        let Written { table, schema, .. } = written;
        let backend = schema.db.backend();
        let sql = Test::Sql(leaf.clone()).into_sql(backend)?;
        self.catalogued.redefined = schema.redefined().await?;
        let first = read_rule_knowing(&sql, backend, table, &self.catalogued);
        if !written.is_seen_by(&first).await? {
            return Ok(first);
        }
        if self.catalogued.columns.is_empty() {
            self.catalogued = schema.catalogued(table).await?;
        }
        for read in first.tables.iter().filter(|_| first.is_parsed) {
            let columns = schema.column_names(read.into()).await?;
            self.catalogued.others.insert(read.clone(), columns);
        }
        let sql = without_own_schema(&sql, backend, table, &self.catalogued);
        Ok(read_rule_knowing(&sql, backend, table, &self.catalogued))
    }

    pub(super) fn sees_write(&self, test: &Test) -> bool {
        let sees = |leaf: &Expr| self.seeing.iter().any(|(it, _)| it == leaf);
        test.leaves().any(sees)
    }

    /// How often a test that can see the write looks the row up by its key.
    pub(super) fn own_row_lookups(&self, test: &Test) -> usize {
        let is_part = |leaf: &Expr| test.leaves().any(|it| it == leaf);
        let readings = self.seeing.iter().filter(|(leaf, _)| is_part(leaf));
        readings.map(|(_, it)| it.own_row_lookups.len()).sum()
    }

    /// SQLite's names for the number of the row, as far as the tests that can see the write use them.
    pub(super) fn row_ids(&self) -> impl Iterator<Item = &'static str> {
        let is_read = |name: &&str| self.seeing.iter().any(|(_, it)| it.may_name(name));
        self.catalogued.row_ids().filter(is_read)
    }

    /// Whether a test that can see the write may read this column of the row.
    pub(super) fn reads_column(&self, column: &str) -> bool {
        self.seeing.iter().any(|(_, it)| it.may_read(column))
    }

    /// The names of all that the tests read, in lowercase, if those are known.
    pub(super) fn tables(&self) -> Option<Vec<String>> {
        let tables = self
            .seeing
            .iter()
            .chain(&self.blind)
            .flat_map(|(_, it)| &it.tables);
        let names = tables.map(|(_, name)| name.to_lowercase());
        (!self.is_unknown).then(|| names.collect())
    }
}

impl Earlier<'_> {
    /// Whether a statement of a hook may have changed what a rule reads. A query can only by calling
    /// a function. So can an insert or an update, and otherwise not if it is of a plain table that no
    /// rule reads.
    pub(crate) async fn may_see(&self, sql: &str, schema: Schema<'_>) -> Result<bool> {
        if self.read_tables.as_ref().is_some_and(Vec::is_empty) {
            return Ok(false);
        }
        let known = schema.redefined().await?;
        let (read, changed) = match (&self.read_tables, Sent::read(sql, self.backend, &known)) {
            (_, Sent::Query) => return Ok(false),
            (Some(read), Sent::Change(schema, name)) => (read, (schema, name)),
            _ => return Ok(true),
        };
        let facts = schema.facts((&changed).into()).await?;
        Ok(read.contains(&changed.1.to_lowercase())
            || facts.has_key_cascade
            || facts.has_family
            || facts.resolves_conflicts
            || schema.has_side_effects((&changed).into()).await?)
    }
}

/// Spares the reader the usual comparison of a column with a value.
fn is_of_the_row_alone(test: &Expr, table: &Table) -> bool {
    use BinOper as B;
    const COMPARISONS: &[B] = &[
        B::Equal,
        B::NotEqual,
        B::SmallerThan,
        B::SmallerThanOrEqual,
        B::GreaterThan,
        B::GreaterThanOrEqual,
        B::In,
        B::NotIn,
        B::Is,
        B::IsNot,
    ];
    let is_operand = |it: &Expr| match it {
        Expr::Column(ColumnRef::Column(ColumnName(_, name))) => {
            table.position(&name.inner()).is_some()
        }
        other => matches!(other, Expr::Value(_) | Expr::Constant(_)),
    };
    match test {
        Expr::Binary(left, operator, right) if COMPARISONS.contains(operator) => {
            match right.as_ref() {
                Expr::Tuple(list) => is_operand(left) && list.iter().all(is_operand),
                right => is_operand(left) && is_operand(right),
            }
        }
        other => is_operand(other),
    }
}
