//! The facts about a table on which the safety of a write rests, from the database's catalogue.
//!
//! A policy remembers them for a minute. A table that the catalogue does not list gets the most
//! cautious answers, and is asked about again.

mod effects;
mod mysql;
mod postgres;
mod rollback;
mod sqlite;

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    sync::Arc,
};

use sea_orm::{DbBackend, QueryResult, Statement, Value, sea_query::Expr};

pub(crate) use effects::Keep;
use rollback::Rollback;

use crate::{
    error::Result,
    policy::{Compiled, Table},
    sql::{
        Db,
        reader::{Catalogued, Redefined, resolves_conflicts},
    },
};

/// A table or a view, as a statement names it.
#[derive(Clone, Copy, Hash)]
pub(crate) struct Name<'a> {
    pub(crate) schema: Option<&'a str>,
    pub(crate) name: &'a str,
}

pub(crate) struct Facts {
    /// The schema that it was found in.
    schema: Option<String>,
    /// Whether reading it reads no other table, as a view or row-level security may. On MySQL a
    /// cascade from another schema, which that schema's catalogue does not show, also rules it out.
    pub(crate) is_plain: bool,
    /// Whether it has partitions or heirs, or is one, so that its rows have another name too.
    pub(crate) has_family: bool,
    /// Whether an insert or an update can change other tables by a cascade, a rule or as a view.
    /// [`Schema::has_side_effects`] adds triggers and defaults.
    passes_writes_on: bool,
    /// The same, but only for an update of the primary key.
    pub(crate) has_key_cascade: bool,
    /// Whether a row that breaks a constraint deletes another row or ends the transaction. SQLite.
    pub(crate) resolves_conflicts: bool,
    /// See [`Catalogued::row_id`].
    row_id: Option<String>,
    pub(crate) has_returning: bool,
    rollback: Rollback,
    /// The columns of each key that holds for all of its rows, those of its heirs included. The
    /// primary key comes first.
    pub(crate) unique_keys: Vec<Vec<String>>,
}

/// A column of the table itself, which its entity need not have.
#[derive(Clone)]
pub(crate) struct StoredColumn {
    pub(crate) name: String,
    /// In SQL, as the catalogue prints it.
    pub(crate) sql_type: String,
    pub(crate) collation: Option<String>,
    pub(crate) unset: Unset,
}

/// What a new row holds in a column that its insert does not set.
#[derive(Clone, PartialEq)]
pub(crate) enum Unset {
    Null,
    /// Whatever a trigger puts there. NULL is not allowed.
    Required,
    /// MySQL tells a constant default from an expression.
    Constant(String),
    Expression(String),
    /// The next of a sequence.
    Counter,
    /// What its other columns give. It cannot be set.
    Generated,
}

impl Name<'_> {
    /// What a question to the catalogue binds: the schema, and the name.
    fn values(self) -> [Value; 2] {
        [self.schema.map(str::to_owned).into(), self.name.into()]
    }
}

impl<'a> From<&'a (Option<String>, String)> for Name<'a> {
    fn from((schema, name): &'a (Option<String>, String)) -> Self {
        let schema = schema.as_deref();
        Self { schema, name }
    }
}

impl<'a> From<&'a Table> for Name<'a> {
    fn from(table: &'a Table) -> Self {
        Self {
            schema: table.schema.as_deref(),
            name: &table.name,
        }
    }
}

impl StoredColumn {
    /// The number that SQLite gives a row, under one of its names.
    pub(crate) fn row_id(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            sql_type: "integer".to_owned(),
            collation: None,
            unset: Unset::Generated,
        }
    }

    /// Only PostgreSQL tells the names of columns apart by case.
    pub(crate) fn is_named(&self, name: &str, backend: DbBackend) -> bool {
        self.name == name || backend != DbBackend::Postgres && self.name.eq_ignore_ascii_case(name)
    }

    /// The value with this column's type. PostgreSQL.
    pub(crate) fn cast(&self, value: Expr) -> Expr {
        Expr::cust_with_exprs("CAST($1 AS $2)", [value, Expr::cust(self.sql_type.clone())])
    }
}

/// What it means when a question to the catalogue gets no rows.
#[derive(PartialEq)]
enum Empty {
    IsAnswer,
    IsUnlisted,
}

/// The catalogue of one database.
#[derive(Clone, Copy)]
pub(crate) struct Schema<'a> {
    pub(crate) db: &'a dyn Db,
    pub(crate) policy: &'a Compiled,
}

impl Schema<'_> {
    pub(crate) async fn facts(self, of: Name<'_>) -> Result<Arc<Facts>> {
        let statement = || match self.db.backend() {
            DbBackend::Postgres => postgres::facts(of),
            DbBackend::MySql => mysql::facts(of),
            _ => sqlite::facts(of),
        };
        let read = |rows: &[QueryResult]| read_facts(rows, self.db.backend());
        self.ask(("facts", of), statement, read, Empty::IsUnlisted)
            .await
    }

    /// In the table's own order.
    pub(crate) async fn columns(self, table: &Table) -> Result<Vec<StoredColumn>> {
        let mut columns = Vec::clone(&*self.listed_columns(table.into()).await?);
        // MySQL does not say of a view's column that it is AUTO_INCREMENT.
        if let Rollback::AsItsTables(_) = self.facts(table.into()).await?.rollback {
            for below in &self.under(table.into()).await?.tables {
                let below = self.listed_columns(below.into()).await?;
                for counter in below.iter().filter(|it| it.unset == Unset::Counter) {
                    let same = columns.iter_mut().filter(|it| it.name == counter.name);
                    same.for_each(|it| it.unset = Unset::Counter);
                }
            }
        }
        Ok(columns)
    }

    /// What helps to read the table's rules, less the columns of other tables.
    pub(crate) async fn catalogued(self, table: &Table) -> Result<Catalogued> {
        let bare = Name {
            schema: None,
            name: &table.name,
        };
        Ok(Catalogued {
            columns: self.column_names(table.into()).await?,
            default_schema: self.facts(bare).await?.schema.clone(),
            row_id: self.facts(table.into()).await?.row_id.clone(),
            redefined: self.redefined().await?,
            ..Catalogued::default()
        })
    }

    pub(crate) async fn column_names(self, of: Name<'_>) -> Result<Vec<String>> {
        let columns = self.listed_columns(of).await?;
        Ok(columns.iter().map(|it| it.name.clone()).collect())
    }

    /// The application's functions and operators that a name without a schema can mean.
    pub(crate) async fn redefined(self) -> Result<Arc<Redefined>> {
        let sql = match self.db.backend() {
            DbBackend::Postgres => postgres::REDEFINED,
            DbBackend::MySql => mysql::REDEFINED,
            // Its functions live in the application, and no catalogue has them.
            _ => return Ok(Arc::default()),
        };
        let statement = || Statement::from_string(self.db.backend(), sql);
        let name = |row: &QueryResult| row.try_get_by_index::<String>(0);
        let read = |rows: &[QueryResult]| Ok(rows.iter().map(name).collect::<Result<_, _>>()?);
        self.ask("redefined", statement, read, Empty::IsAnswer)
            .await
    }

    async fn listed_columns(self, of: Name<'_>) -> Result<Arc<Vec<StoredColumn>>> {
        let statement = || match self.db.backend() {
            DbBackend::Postgres => postgres::columns(of),
            DbBackend::MySql => mysql::columns(of),
            _ => sqlite::columns(of),
        };
        let read = |rows: &[QueryResult]| rows.iter().map(read_column).collect();
        self.ask(("columns", of), statement, read, Empty::IsUnlisted)
            .await
    }

    async fn ask<T: Send + Sync + 'static>(
        self,
        question: impl Hash,
        statement: impl FnOnce() -> Statement,
        read: impl FnOnce(&[QueryResult]) -> Result<T>,
        empty: Empty,
    ) -> Result<Arc<T>> {
        let mut hasher = DefaultHasher::new();
        (self.db.backend().as_str(), question).hash(&mut hasher);
        let (hash, hints) = (hasher.finish(), &self.policy.hints);
        if let Some(known) = hints.get(hash).and_then(|it| it.downcast().ok()) {
            return Ok(known);
        }
        let rows = self.db.rows(statement()).await?;
        let answer = Arc::new(read(&rows)?);
        if !rows.is_empty() || empty == Empty::IsAnswer {
            hints.insert(hash, answer.clone());
        }
        Ok(answer)
    }
}

/// Each row has the table's own facts, and then one column of one unique key.
fn read_facts(rows: &[QueryResult], backend: DbBackend) -> Result<Facts> {
    let flag = |name: &str, if_unlisted: bool| match rows.first() {
        Some(row) => row.try_get_by::<i32, _>(name).map(|it| it == 1),
        None => Ok(if_unlisted),
    };
    let text = |name: &str| {
        let first = rows.first();
        first.map_or(Ok(None), |row| row.try_get_by::<Option<String>, _>(name))
    };
    let mut keys = Vec::<(String, Vec<String>)>::new();
    for row in rows {
        let Some(key) = row.try_get_by::<Option<String>, _>("unique_key")? else {
            continue;
        };
        // An expression has no name, and so matches no column.
        let column = row.try_get_by::<Option<String>, _>("key_column")?;
        match keys.iter_mut().find(|(known, _)| *known == key) {
            Some((_, columns)) => columns.push(column.unwrap_or_default()),
            None => keys.push((key, vec![column.unwrap_or_default()])),
        }
    }
    Ok(Facts {
        schema: text("found_in")?,
        is_plain: flag("is_plain", false)?,
        has_family: flag("has_family", true)?,
        passes_writes_on: flag("passes_writes_on", true)?,
        has_key_cascade: flag("has_key_cascade", true)?,
        resolves_conflicts: match text("constraints")? {
            Some(definitions) => resolves_conflicts(&definitions),
            None => backend == DbBackend::Sqlite,
        },
        row_id: text("row_id")?,
        has_returning: flag("has_returning", backend != DbBackend::MySql)?,
        rollback: match text("definition")? {
            Some(definition) => Rollback::AsItsTables(definition),
            None if flag("rolls_back", backend != DbBackend::MySql)? => Rollback::Works,
            None if rows.is_empty() => Rollback::Unknown,
            None => Rollback::Fails,
        },
        unique_keys: keys.into_iter().map(|(_, columns)| columns).collect(),
    })
}

fn read_column(row: &QueryResult) -> Result<StoredColumn> {
    let flag = |name: &str| row.try_get_by::<i32, _>(name).map(|it| it == 1);
    let unset = match row.try_get_by::<Option<String>, _>("default_value")? {
        _ if flag("is_generated")? => Unset::Generated,
        _ if flag("is_counter")? => Unset::Counter,
        Some(default) if flag("is_constant")? => Unset::Constant(default),
        Some(default) => Unset::Expression(default),
        None if flag("is_required")? => Unset::Required,
        None => Unset::Null,
    };
    Ok(StoredColumn {
        name: row.try_get_by("name")?,
        sql_type: row.try_get_by("sql_type")?,
        collation: row.try_get_by("collation_name")?,
        unset,
    })
}
