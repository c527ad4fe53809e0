//! The tables of a FROM clause, and what each join lets its condition see.

use sea_orm::DbBackend;
use sqlparser::ast::{self, JoinConstraint, JoinOperator, TableFactor, TableWithJoins};

use super::{Walk, expr};
use crate::sql::reader::{
    names::{Occurrence, Reference, Role, Source},
    token::is_same,
};

impl Walk<'_> {
    fn count(&self, select: usize) -> usize {
        self.names.selects[select].sources.len()
    }

    pub(super) fn joined(
        &mut self,
        tables: &TableWithJoins,
        select: usize,
        outer: Option<usize>,
    ) -> Option<()> {
        use JoinOperator as J;
        let first = self.count(select);
        self.source(&tables.relation, select, outer)?;
        for join in &tables.joins {
            let right = self.count(select);
            self.source(&join.relation, select, outer)?;
            let end = self.count(select);
            // SQLite takes a comma for a join, so a right join reaches back past it.
            let (constraint, optional) = match &join.join_operator {
                J::Join(it) | J::Inner(it) | J::CrossJoin(it) => (it, 0..0),
                J::Left(it) | J::LeftOuter(it) => (it, right..end),
                J::Right(it) | J::RightOuter(it) => (it, 0..right),
                J::FullOuter(it) => (it, 0..end),
                _ => return None,
            };
            let scope = self.scope(outer, Some(select), first..end);
            match constraint {
                JoinConstraint::On(on) if optional.is_empty() => {
                    self.condition(on, select, scope)?
                }
                JoinConstraint::On(on) => self.exprs([on], scope)?,
                // The names after USING are picked up with all else that is not accounted for.
                JoinConstraint::Using(_) => self.names.selects[select].merges_columns = true,
                JoinConstraint::Natural => {
                    self.names.selects[select].merges_columns = true;
                    self.names.references.push(Reference {
                        qualifier: None,
                        column: None,
                        scope: Some(scope),
                        role: Role::Unusual,
                    });
                }
                JoinConstraint::None => {}
            }
            for source in &mut self.names.selects[select].sources[optional] {
                source.is_optional = true;
            }
        }
        Some(())
    }

    /// The innermost common table of that name.
    fn common_table(&self, found: &Occurrence) -> Option<usize> {
        let is_it = |&at: &usize| {
            let name = self.names.derived[at].name.as_ref();
            found.schema.is_none() && name.is_some_and(|it| is_same(it, &found.name, self.backend))
        };
        self.common_tables.iter().copied().rfind(is_it)
    }

    fn source(&mut self, factor: &TableFactor, select: usize, outer: Option<usize>) -> Option<()> {
        let lateral = self.scope(outer, Some(select), 0..self.count(select));
        let (mut name, mut table, mut derived) = (None, None, None);
        let alias = match factor {
            TableFactor::Table {
                name: path,
                alias,
                args: None,
                with_hints,
                ..
            } if with_hints.is_empty() => {
                let mut found = self.dotted(path)?;
                found.has_alias = alias.is_some();
                name = Some(found.name.clone());
                derived = self.common_table(&found);
                if derived.is_none() {
                    table = Some(self.names.tables.len());
                    self.names.tables.push(found);
                }
                alias
            }
            TableFactor::Table {
                name: path,
                alias,
                args: Some(ast::TableFunctionArgs { args, .. }),
                ..
            }
            | TableFactor::Function {
                name: path,
                alias,
                args,
                ..
            } => {
                let function = self.dotted(path)?;
                name = Some(function.name.clone());
                // SQLite reads a virtual table this way, such as one for full-text search.
                if self.backend == DbBackend::Sqlite && !function.name.starts_with("json") {
                    self.names.tables.push(function);
                }
                self.exprs(expr::of_arguments(args)?, lateral)?;
                alias
            }
            TableFactor::Derived {
                lateral: is_lateral,
                subquery,
                alias,
                ..
            } => {
                let rows = self.query(subquery, if *is_lateral { Some(lateral) } else { outer })?;
                derived = Some(self.names.derived.len());
                self.names.derived.push(rows);
                alias
            }
            TableFactor::NestedJoin {
                table_with_joins,
                alias: None,
            } => {
                return self.joined(table_with_joins, select, outer);
            }
            _ => return None,
        };
        if let Some(alias) = alias {
            name = Some(self.alias(alias)?);
            if !alias.columns.is_empty() {
                table = None;
                let columns = self.columns_of(alias)?;
                match derived.map(|at| &mut self.names.derived[at]) {
                    Some(subquery) if subquery.name.is_none() => subquery.columns = columns,
                    // Its other uses have other names for the columns, so none is known.
                    Some(common) => (common.columns, common.head, common.arms) = Default::default(),
                    None => {}
                }
            }
        }
        self.names.selects[select].sources.push(Source {
            name,
            table,
            derived,
            is_optional: false,
        });
        Some(())
    }
}
