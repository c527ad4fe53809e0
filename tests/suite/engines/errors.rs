//! The text of an error tells the cause, and no cell or bound value.

use rowgate::ErrorKind;
use sea_orm::{
    DbBackend, QueryFilter,
    sea_query::{Expr, ExprTrait, Func, Query},
};

use super::{forbidding, owning, permit, readable};
use crate::{
    fixture::{User, doc, docs, mine},
    support::{Db, on_each_database},
};

on_each_database!(
    an_error_quotes_no_cell_and_no_bound_value,
    an_error_names_what_the_statement_misspells
);

async fn an_error_quotes_no_cell_and_no_bound_value(db: &Db) {
    let mut row = doc(1, Some(1), None);
    row.secret = "private words".into();
    docs(db, [row]).await;
    let failing: &[&str] = match db.backend() {
        DbBackend::Postgres => &[
            "to_tsvector(title) @@ to_tsquery($1)",
            "nextval(replace($1, ' ', '_')) > 0",
            "CAST(replace($1, ' ', '_') AS regproc) IS NULL",
            "current_setting($1) IS NULL",
            "CAST($1 AS integer) > 0",
        ],
        DbBackend::MySql => &["extractvalue('<a/>', concat('~', ?)) IS NULL"],
        _ => &["json_extract('{}', ?) IS NULL"],
    };
    let policy = owning(mine);
    for sql in failing {
        for source in [Expr::val("private words"), Expr::col(("doc", "secret"))] {
            let filter = Expr::cust_with_expr(*sql, source);
            let found = permit(&policy, "read").find().filter(filter);
            let error = found.all(db.conn()).await.unwrap_err();
            assert!(!format!("{error} {error:?}").contains("private"), "{error}");
        }
    }
    // A value that happens to spell a column of the statement.
    for kind in ["regclass", "regproc"]
        .iter()
        .filter(|_| db.backend() == DbBackend::Postgres)
    {
        let filter = Expr::cust_with_values(format!("CAST($1 AS {kind}) IS NULL"), ["secret"]);
        let found = permit(&policy, "read").find().filter(filter);
        let error = found.all(db.conn()).await.unwrap_err();
        assert!(!error.to_string().contains("secret"), "{error}");
    }
}

async fn an_error_names_what_the_statement_misspells(db: &Db) {
    docs(db, [doc(1, Some(1), None)]).await;
    let of_table = Expr::exists(Query::select().expr(1).from("shraes").take());
    for (rule, name) in [
        (Expr::col(("doc", "statsu")).eq("x"), "column \"statsu\""),
        (of_table, "table \"shraes\""),
        (Func::cust("lwoer").arg("x").eq("x"), "\"lwoer\""),
    ] {
        let policy = forbidding(move |_: &User| rule.clone());
        let error = readable(db, &policy).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Internal);
        assert!(error.to_string().contains(name), "{error}");
    }
}
