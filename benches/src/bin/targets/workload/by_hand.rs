//! The shapes in which a person could write the workload's rules.

use sea_orm::{
    FromQueryResult, Iterable,
    sea_query::{
        Asterisk, BinOper, Expr, ExprTrait, Func, Query, SelectStatement, SubQueryStatement,
        UnionType,
    },
};
use serde::Serialize;

use super::{
    document::{Column, Entity},
    rules::{RULES, User, my_team},
};

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    Plain,
    Exists,
    Arrays,
    Fenced,
    Merged,
    UnionOfKeys,
}

#[derive(FromQueryResult, Serialize)]
pub struct Row {
    pub id: i64,
    creator_id: i64,
    group_id: i64,
    title: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    secret: Option<String>,
}

impl Shape {
    pub fn name(self) -> &'static str {
        match self {
            Self::Plain => "plain OR",
            Self::Exists => "EXISTS",
            Self::Arrays => "arrays",
            Self::Fenced => "fenced arrays",
            Self::Merged => "merged",
            Self::UnionOfKeys => "union of keys",
        }
    }

    /// The user's documents, with nothing selected yet.
    pub fn documents(self, user: User) -> SelectStatement {
        let mut select = Query::select();
        select.from(Entity);
        match self {
            Self::Fenced => {
                select
                    .column(Asterisk)
                    .and_where(self.filter(user))
                    .offset(0);
                Query::select().from_subquery(select, Entity).take()
            }
            _ => select.and_where(self.filter(user)).take(),
        }
    }

    pub fn rows(self, user: User, is_masked: bool) -> SelectStatement {
        let mut select = self.documents(user);
        for column in Column::iter() {
            let cell = Expr::col((Entity, column));
            match column {
                // An array would be searched from its start for every row, so no shape uses one here.
                Column::Secret if is_masked => {
                    let shown = match self {
                        Self::Exists => exists(my_team(user.id)),
                        _ => my_team(user.id),
                    };
                    select.expr_as(Expr::case(shown, cell), column)
                }
                _ => select.expr(cell),
            };
        }
        select
    }

    fn filter(self, user: User) -> Expr {
        let mut rules = RULES[..user.rules].iter().map(|(_, rule)| rule(user.id));
        let filter = match self {
            Self::Plain => rules.reduce(Expr::or),
            Self::Exists => rules.map(exists).reduce(Expr::or),
            Self::Arrays | Self::Fenced => rules.map(array).reduce(Expr::or),
            Self::Merged => {
                let merged = rules.nth(1).map(|team| {
                    with_subquery(team, |creator, team| {
                        let mut me = Query::select();
                        creator.in_subquery(me.expr(user.id).union(UnionType::All, team).take())
                    })
                });
                merged.into_iter().chain(rules).reduce(Expr::or)
            }
            Self::UnionOfKeys => {
                let id = (Entity, Column::Id);
                let each =
                    rules.map(|it| Query::select().column(id).from(Entity).and_where(it).take());
                let all = each.reduce(|mut all, next| all.union(UnionType::All, next).take());
                all.map(|all| Expr::col(id).in_subquery(all))
            }
        };
        filter.expect("a user has rules")
    }
}

fn with_subquery(rule: Expr, write: impl FnOnce(Expr, SelectStatement) -> Expr) -> Expr {
    let Expr::Binary(column, BinOper::In, set) = rule else {
        return rule;
    };
    if let Expr::SubQuery(None, set) = *set
        && let SubQueryStatement::SelectStatement(set) = *set
    {
        return write(*column, set);
    }
    unreachable!("the rules' IN takes a SELECT")
}

fn exists(rule: Expr) -> Expr {
    with_subquery(rule, |column, mut set| {
        let mut members = Vec::new();
        set.exprs_mut_for_each(|item| members.push(item.expr.clone()));
        Expr::exists(set.and_where(column.eq(members.remove(0))).take())
    })
}

fn array(rule: Expr) -> Expr {
    with_subquery(rule, |column, set| {
        column.eq(Func::cust("ANY").arg(Func::cust("ARRAY").arg(set)))
    })
}
