//! Group rules on columns of any character set and collation, and in trees that do not exist.

use rowgate::groups::{self, Role, Tree};
use sea_orm::{
    ColumnTrait, DbBackend,
    sea_query::{Expr, ExprTrait, Query},
};

use super::{forbidding, limited, owning, readable};
use crate::{
    fixture::{Outcome, User, doc, docs, insert},
    support::{Db, on_each_database},
};

on_each_database!(
    a_group_matches_its_id_character_for_character,
    an_undeclared_tree_grants_nothing_and_forbids_everything
);

async fn ann_creates(db: &Db, tree: &Tree, ids: &[&str]) -> Outcome {
    tree.system().ensure_user(db.conn(), "ann").await?;
    for id in ids {
        tree.acting_as("ann").create_group(db.conn(), id).await?;
    }
    Ok(())
}

/// The rule that ann is in the group of a document's status, inside a subquery.
fn nested(tree: &Tree) -> Expr {
    let held = tree.has_role(
        "ann",
        Role::Reader,
        groups::GroupColumn::text(("d", "status")),
    );
    let mut inner = Query::select();
    inner
        .column(("d", "id"))
        .from_as("doc", "d")
        .cond_where(held);
    doc::Column::Id.in_subquery(inner)
}

fn direct(tree: &Tree) -> Expr {
    tree.has_role("ann", Role::Reader, doc::Column::Status)
        .into()
}

async fn a_group_matches_its_id_character_for_character(db: &Db) -> Outcome {
    groups::migrate(db.conn()).await?;
    let tree = Tree::default();
    ann_creates(db, &tree, &["é", "eng", "ops ", "日本"]).await?;
    let types: &[&str] = match db.backend() {
        DbBackend::MySql => &[
            "varchar(9) CHARSET latin1",
            "char(9) CHARSET utf16",
            "text CHARSET utf8mb3",
            "char(9)",
        ],
        DbBackend::Postgres => {
            db.run("CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level1', deterministic = false)").await;
            &["text COLLATE caseless", "text COLLATE \"C\"", "char(9)"]
        }
        _ => &["text COLLATE NOCASE", "text COLLATE RTRIM"],
    };
    for kind in types {
        db.run(format!(
            "CREATE TABLE doc (id int PRIMARY KEY, tenant_id int, owner_id int, status {kind}, \
             title text, secret text, deleted_at date)"
        ))
        .await;
        let statuses = (1..).zip(["é", "Ã©", "e", "eng", "ENG", "ops", "??"]);
        insert::<doc::Entity>(db, statuses.map(|(id, it)| doc(id, None, Some(it)))).await;
        for rule in [direct(&tree), nested(&tree)] {
            let rule = move |_: &User| rule.clone();
            let (owned, forbidden) = (owning(rule.clone()), forbidding(rule));
            assert_eq!(readable(db, &owned).await?, [1, 4], "{kind}");
            assert_eq!(limited(db, &owned).await?, [1, 4], "{kind}");
            assert_eq!(readable(db, &forbidden).await?, [2, 3, 5, 6, 7], "{kind}");
        }
        db.run("DROP TABLE doc").await;
    }
    Ok(())
}

async fn an_undeclared_tree_grants_nothing_and_forbids_everything(db: &Db) -> Outcome {
    groups::migrate(db.conn()).await?;
    docs(db, [doc(1, None, Some("eng")), doc(2, None, Some("ops"))]).await;
    let tree = Tree::named("staff")?;
    let mut policies = Vec::new();
    for held in [direct(&tree), nested(&tree)] {
        let rule = |expr: Expr| move |_: &User| expr.clone();
        policies.extend([
            (owning(rule(held.clone())), 1),
            (owning(rule(held.clone().not())), 2),
            (
                owning(rule(Expr::case(held.clone(), false).finally(true).into())),
                2,
            ),
            (forbidding(rule(held.clone())), 2),
            (forbidding(rule(held.not())), 1),
        ]);
    }
    for (policy, _) in &policies {
        assert!(readable(db, policy).await?.is_empty());
        assert!(limited(db, policy).await?.is_empty());
    }
    tree.system()
        .declare_tree(db.conn(), &groups::TreeDefinition::new(1))
        .await?;
    ann_creates(db, &tree, &["eng"]).await?;
    for (policy, id) in &policies {
        assert_eq!(readable(db, policy).await?, [*id]);
    }
    Ok(())
}
