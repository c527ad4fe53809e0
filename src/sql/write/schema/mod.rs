//! The facts about a table on which the safety of a write rests, from the database's catalogue.
//!
//! A policy remembers them for a minute. A table that the catalogue does not list gets the most
//! cautious answers, and is asked about again.

mod mysql;
mod postgres;
mod sqlite;

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    sync::Arc,
};

use sea_orm::{DbBackend, QueryResult, Statement, Value, sea_query::Expr};

use crate::{
    error::{Error, Result},
    policy::{Compiled, Table},
    sql::{
        Db,
        reader::{Catalogued, read_rule},
    },
};

/// How many tables and views are followed from one view.
const MOST_FOLLOWED: usize = 64;

/// A table or a view, as a statement names it.
#[derive(Clone, Copy, Hash)]
pub(crate) struct Name<'a> {
    pub(crate) schema: Option<&'a str>,
    pub(crate) name: &'a str,
}

pub(crate) struct Facts {
    /// The schema that it was found in.
    schema: Option<String>,
    /// Whether reading it reads no other table, as a view or row-level security may.
    pub(crate) is_plain: bool,
    /// Whether it has partitions or heirs, or is one, so that its rows have another name too.
    pub(crate) has_family: bool,
    /// Whether an insert or an update can change other tables, by a trigger, a cascade or a default.
    pub(crate) has_side_effects: bool,
    /// The same, but only for an update of the primary key.
    pub(crate) has_key_cascade: bool,
    /// Whether a row that breaks a unique key deletes the other row. SQLite.
    pub(crate) replaces_rows: bool,
    pub(crate) has_returning: bool,
    rollback: Rollback,
    /// The columns of each key that holds for all of its rows, those of its heirs included. The
    /// primary key comes first.
    pub(crate) unique_keys: Vec<Vec<String>>,
}

enum Rollback {
    Works,
    Fails,
    /// It is a MySQL view with this definition, which is empty for a user who may not see it.
    AsItsTables(String),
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

impl<'a> From<&'a Table> for Name<'a> {
    fn from(table: &'a Table) -> Self {
        Self {
            schema: table.schema.as_deref(),
            name: &table.name,
        }
    }
}

impl Facts {
    /// Whether a write of this entity, which leaves the entity's key alone, can change other tables.
    pub(crate) fn changes_others(&self, table: &Table) -> bool {
        let is_kept = |name: &String| table.key_columns().any(|it| it.name == *name);
        let keeps_primary_key = self
            .unique_keys
            .first()
            .is_some_and(|it| it.iter().all(is_kept));
        self.has_side_effects || self.has_key_cascade && !keeps_primary_key
    }
}

impl StoredColumn {
    /// Only PostgreSQL tells the names of columns apart by case.
    pub(crate) fn is_named(&self, name: &str, backend: DbBackend) -> bool {
        self.name == name || backend != DbBackend::Postgres && self.name.eq_ignore_ascii_case(name)
    }

    /// The value with this column's type. PostgreSQL.
    pub(crate) fn cast(&self, value: Expr) -> Expr {
        Expr::cust_with_exprs("CAST($1 AS $2)", [value, Expr::cust(self.sql_type.clone())])
    }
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
        self.ask(("facts", of), statement, read).await
    }

    /// In the table's own order.
    pub(crate) async fn columns(self, table: &Table) -> Result<Vec<StoredColumn>> {
        let mut columns = Vec::clone(&*self.listed_columns(table.into()).await?);
        // MySQL does not say of a view's column that it is AUTO_INCREMENT.
        if let Rollback::AsItsTables(_) = self.facts(table.into()).await?.rollback {
            for (schema, name) in &self.tables_under(table).await?.unwrap_or_default() {
                let below = self
                    .listed_columns(Name {
                        schema: schema.as_deref(),
                        name,
                    })
                    .await?;
                for counter in below.iter().filter(|it| it.unset == Unset::Counter) {
                    let same = columns.iter_mut().filter(|it| it.name == counter.name);
                    same.for_each(|it| it.unset = Unset::Counter);
                }
            }
        }
        Ok(columns)
    }

    /// What helps to read the table's rules.
    pub(crate) async fn catalogued(self, table: &Table) -> Result<Catalogued> {
        let columns = self.listed_columns(table.into()).await?;
        let bare = Name {
            schema: None,
            name: &table.name,
        };
        Ok(Catalogued {
            columns: columns.iter().map(|it| it.name.clone()).collect(),
            default_schema: self.facts(bare).await?.schema.clone(),
        })
    }

    async fn listed_columns(self, of: Name<'_>) -> Result<Arc<Vec<StoredColumn>>> {
        let statement = || match self.db.backend() {
            DbBackend::Postgres => postgres::columns(of),
            DbBackend::MySql => mysql::columns(of),
            _ => sqlite::columns(of),
        };
        let read = |rows: &[QueryResult]| rows.iter().map(read_column).collect();
        self.ask(("columns", of), statement, read).await
    }

    /// The table itself, or those that a view of MySQL is made of, each as its schema and name.
    /// `None` unless they are all known to roll back.
    async fn tables_under(self, table: &Table) -> Result<Option<Vec<(Option<String>, String)>>> {
        let (mut found, mut pending) =
            (Vec::new(), vec![(table.schema.clone(), table.name.clone())]);
        for _ in 0..MOST_FOLLOWED {
            let Some((schema, name)) = pending.pop() else {
                return Ok(Some(found));
            };
            let facts = self
                .facts(Name {
                    schema: schema.as_deref(),
                    name: &name,
                })
                .await?;
            match &facts.rollback {
                Rollback::Works => found.push((schema, name)),
                Rollback::Fails => break,
                Rollback::AsItsTables(definition) => {
                    let read =
                        read_rule(&format!("SELECT ({definition})"), DbBackend::MySql, table);
                    if read.tables.is_empty() {
                        break;
                    }
                    pending.extend(read.tables);
                }
            }
        }
        Ok(None)
    }

    /// A write is checked after it is made, so a table that cannot undo one would keep it.
    pub(crate) async fn require_rollback(self, table: &Table) -> Result<()> {
        if self.tables_under(table).await?.is_some() {
            return Ok(());
        }
        let fix = match self.db.backend() {
            DbBackend::Sqlite => "turn the database's `journal_mode` on",
            _ => {
                "see that it exists, is not temporary and has `ENGINE = InnoDB`, and for a view \
                 grant SHOW VIEW, and REFERENCES on its tables"
            }
        };
        Err(Error::wiring(format!(
            "the table {:?} is not known to roll back, so a refused write could stay; {fix}",
            table.name
        )))
    }

    async fn ask<T: Send + Sync + 'static>(
        self,
        question: impl Hash,
        statement: impl FnOnce() -> Statement,
        read: impl FnOnce(&[QueryResult]) -> Result<T>,
    ) -> Result<Arc<T>> {
        let mut hasher = DefaultHasher::new();
        (self.db.backend().as_str(), question).hash(&mut hasher);
        let (hash, hints) = (hasher.finish(), &self.policy.hints);
        if let Some(known) = hints.get(hash).and_then(|it| it.downcast().ok()) {
            return Ok(known);
        }
        let rows = self.db.rows(statement()).await?;
        let answer = Arc::new(read(&rows)?);
        if !rows.is_empty() {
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
    let text = |name: &str| rows.first().map_or(Ok(None), |row| row.try_get_by(name));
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
        has_side_effects: flag("has_side_effects", true)?,
        has_key_cascade: flag("has_key_cascade", true)?,
        replaces_rows: flag("replaces_rows", backend == DbBackend::Sqlite)?,
        has_returning: flag("has_returning", backend != DbBackend::MySql)?,
        rollback: match text("definition")? {
            Some(definition) => Rollback::AsItsTables(definition),
            None if flag("rolls_back", backend != DbBackend::MySql)? => Rollback::Works,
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
