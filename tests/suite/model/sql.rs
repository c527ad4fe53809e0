//! A case's conditions as SQL.

use sea_orm::{
    DbBackend,
    sea_query::{Expr, ExprTrait, Func, Query, SelectStatement},
};

use super::{Condition, Form, Lookup, Source, User};
use crate::support::Db;

/// What a condition's spelling depends on.
#[derive(Clone)]
pub struct Dialect {
    backend: DbBackend,
    schema: String,
}

impl Dialect {
    pub fn of(db: &Db) -> Self {
        Self {
            backend: db.backend(),
            schema: db.schema().to_owned(),
        }
    }

    /// With its values written out.
    pub fn text(&self, expr: Expr) -> String {
        let select = self.backend.build(Query::select().expr(expr)).to_string();
        select["SELECT ".len()..].to_owned()
    }

    /// The condition on the row of `outer`, or `None` if it has no answer for the user.
    pub fn expr(&self, condition: &Condition, user: &User, outer: &str) -> Option<Expr> {
        let own = |name| column(outer, name);
        let inside = |condition| self.expr(condition, user, outer);
        let members = |table: &'static str| -> Option<SelectStatement> {
            let held = column(table, "holder").eq(user.id?);
            Some(
                Query::select()
                    .column((table, "member"))
                    .from(table)
                    .and_where(held)
                    .take(),
            )
        };
        let of_this_row = column("shares", "member").eq(own("id"));
        Some(match condition {
            Condition::Mine => own("owner_id").eq(user.id?),
            Condition::IsMe => own("id").eq(user.id?),
            Condition::MyTenant => own("tenant_id").eq(user.tenant),
            Condition::OwnerIn(owners) => own("owner_id").is_in(owners.clone()),
            Condition::StatusIs(status) => own("status").eq(*status),
            Condition::ScoreAbove(score) => own("score").gt(*score),
            Condition::Shared => own("id").in_subquery(members("shares")?),
            Condition::SharedExists => {
                Expr::exists(members("shares")?.and_where(of_this_row).take())
            }
            Condition::MyTeam => own("owner_id").in_subquery(members("team")?),
            Condition::OwnerHasShare => own("owner_id").in_subquery(
                Query::select()
                    .column("holder")
                    .from("shares")
                    .and_where(of_this_row)
                    .take(),
            ),
            Condition::Lookup(lookup) => self.lookup(lookup, user, outer)?,
            Condition::Not(inner) => inside(inner)?.not(),
            Condition::And(a, b) => inside(a)?.and(inside(b)?),
            Condition::Or(a, b) => inside(a)?.or(inside(b)?),
        })
    }

    fn lookup(&self, lookup: &Lookup, user: &User, outer: &str) -> Option<Expr> {
        let (table, mut select) = (lookup.table.name(), Query::select());
        let inner = match lookup.source {
            Source::Bare => table.to_owned(),
            _ => format!("in_{outer}"),
        };
        match lookup.source {
            Source::Bare => select.from(table),
            Source::Aliased => select.from_as(table, inner.clone()),
            Source::Qualified => select.from_as((self.schema.clone(), table), inner.clone()),
            Source::Function if self.backend == DbBackend::Postgres => {
                select.from_function(Func::cust(format!("every_{table}")), inner.clone())
            }
            Source::View | Source::Function => {
                select.from_as(format!("all_{table}s"), inner.clone())
            }
        };
        let (compared, correlated) = lookup.links.split_at(lookup.compared());
        let links = correlated
            .iter()
            .map(|(its, own)| column(&inner, its).eq(column(outer, own)));
        let filter = self.expr(&lookup.filter, user, &inner)?;
        select.and_where(match links.reduce(Expr::and) {
            Some(links) if lookup.form == Form::Either => links.or(filter),
            Some(links) => links.and(filter),
            None => filter,
        });
        Some(match lookup.form {
            Form::Exists | Form::Either => Expr::exists(select.expr(Expr::cust("1")).take()),
            Form::Text => Expr::cust(self.text(Expr::exists(select.expr(Expr::cust("1")).take()))),
            Form::AtMost(most) => {
                select.expr(column(&inner, "id").count());
                Expr::SubQuery(None, Box::new(select.into())).lte(most as i64)
            }
            Form::In | Form::RowIn => {
                select.exprs(compared.iter().map(|(its, _)| column(&inner, its)));
                row(compared.iter().map(|(_, own)| column(outer, own))).in_subquery(select)
            }
        })
    }
}

pub fn column(table: &str, name: &str) -> Expr {
    Expr::col((table.to_owned(), name.to_owned()))
}

/// One value, or a tuple of several.
pub fn row(values: impl Iterator<Item = Expr>) -> Expr {
    let mut values = Vec::from_iter(values);
    match values.len() {
        1 => values.remove(0),
        _ => Expr::tuple(values),
    }
}
