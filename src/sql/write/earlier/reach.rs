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
        reader::{Catalogued, RuleReading, may_call_unknown, read_rule, read_rule_knowing},
        write::{Facts, Schema, schema::Name},
    },
};

pub(super) struct Reach {
    /// The tests that can see the write.
    seeing: Vec<(Expr, RuleReading)>,
    /// Those that cannot.
    blind: Vec<(Expr, RuleReading)>,
    /// Whether one of them may read tables that it does not name.
    is_unknown: bool,
    /// Empty unless reading the tests called for it.
    pub(super) catalogued: Catalogued,
}

impl Reach {
    /// `changes_all` says that the write may change any table, and not only its own.
    pub(super) async fn of(
        tests: &[Test],
        table: &Table,
        (schema, facts): (Schema<'_>, &Facts),
        changes_all: bool,
    ) -> Result<Self> {
        let (mut seeing, mut blind, mut is_unknown) = (Vec::new(), Vec::new(), false);
        let (backend, mut catalogued) = (schema.db.backend(), Catalogued::default());
        let leaves = Vec::from_iter(tests.iter().flat_map(Test::leaves));
        for leaf in leaves
            .into_iter()
            .filter(|it| !is_of_the_row_alone(it, table))
        {
            if seeing.iter().chain(&blind).any(|(known, _)| known == leaf) {
                continue;
            }
            let sql = Test::Sql(leaf.clone()).into_sql(backend)?;
            let mut reading = read_rule(&sql, backend, table);
            // To PostgreSQL `row.name` is a call, unless the table has such a column. And a
            // name with a schema and one without can be the same table.
            let is_respelt = |(of, name): &(Option<String>, String)| {
                *of != table.schema && name.eq_ignore_ascii_case(&table.name)
            };
            if reading.is_opaque && backend == DbBackend::Postgres
                || reading.tables.iter().any(is_respelt)
            {
                catalogued = schema.catalogued(table).await?;
                reading = read_rule_knowing(&sql, backend, table, &catalogued);
            }
            let mut sees = reading.is_opaque;
            is_unknown |= reading.is_opaque;
            for (other_schema, name) in reading.tables.iter().filter(|_| !reading.is_opaque) {
                let other = schema
                    .facts(Name {
                        schema: other_schema.as_deref(),
                        name,
                    })
                    .await?;
                is_unknown |= !other.is_plain || other.has_family;
                // Whatever its schema: a search path can lead either name to the same table.
                let is_own = name.to_lowercase() == table.name.to_lowercase();
                let is_kin = other.has_family && facts.has_family;
                sees |= changes_all || is_own || is_kin || !other.is_plain;
            }
            let list = if sees { &mut seeing } else { &mut blind };
            list.push((leaf.clone(), reading));
        }
        Ok(Self {
            seeing,
            blind,
            is_unknown,
            catalogued,
        })
    }

    pub(super) fn sees_write(&self, test: &Test) -> bool {
        let sees = |leaf: &Expr| self.seeing.iter().any(|(it, _)| it == leaf);
        test.leaves().any(sees)
    }

    /// How often the tests that can see the write look the row up by its key.
    pub(super) fn own_row_lookups(&self) -> usize {
        self.seeing
            .iter()
            .map(|(_, it)| it.own_row_lookups.len())
            .sum()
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
        let lowercase = sql.trim_start().to_lowercase();
        if lowercase.starts_with("select") {
            return Ok(read_rule(&format!("SELECT ({sql})"), self.backend, self.table).is_opaque);
        }
        let (Some(read), Some((name, rest))) = (&self.read_tables, changed_table(sql)) else {
            return Ok(true);
        };
        if may_call_unknown(rest, self.backend) {
            return Ok(true);
        }
        let changed = schema.facts(Name { schema: None, name }).await?;
        let goes_further =
            changed.has_side_effects || changed.has_key_cascade || changed.has_family;
        Ok(goes_further || read.iter().any(|it| lowercase.contains(it)))
    }
}

/// The table of an insert or an update, where that is written as sea-orm writes it, and the text
/// that follows.
fn changed_table(sql: &str) -> Option<(&str, &str)> {
    let rest = sql
        .strip_prefix("INSERT INTO ")
        .or(sql.strip_prefix("UPDATE "))?;
    let (name, rest) = rest.strip_prefix(['"', '`'])?.split_once(['"', '`'])?;
    (rest.starts_with(' ') && !rest.contains(';')).then_some((name, rest))
}

/// Spares the reader the usual comparison of a column with a value.
fn is_of_the_row_alone(test: &Expr, table: &Table) -> bool {
    let is_operand = |it: &Expr| match it {
        Expr::Column(ColumnRef::Column(ColumnName(_, name))) => {
            table.position(&name.inner()).is_some()
        }
        other => matches!(other, Expr::Value(_) | Expr::Constant(_)),
    };
    match test {
        Expr::Binary(_, BinOper::Custom(_), _) => false,
        Expr::Binary(left, _, right) => match right.as_ref() {
            Expr::Tuple(list) => is_operand(left) && list.iter().all(is_operand),
            right => is_operand(left) && is_operand(right),
        },
        other => is_operand(other),
    }
}
