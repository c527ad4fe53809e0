//! A table partitioned by tenant, whose partitions are on two other servers.

use sea_orm::{ConnectionTrait, DatabaseConnection};

use crate::Outcome;
use crate::load::{Clients, Weather, two_instances};
use crate::rig::servers::{Site, column, pool};
use crate::rig::world::{self, ADMIN, doc};
use crate::rig::{operation::Operation, pause};
use crate::support::Kind;

const COLUMNS: &str = "id int NOT NULL, tenant_id int NOT NULL, owner_id int NOT NULL, \
    group_id varchar NOT NULL, stamp int NOT NULL, secret int NOT NULL, body text NOT NULL";

pub async fn the_tenant_guard_prunes_to_one() -> Outcome<String> {
    let site = Site::start(Kind::Postgres).await?;
    let db = pool(&site.url, 1).await?;
    let table = format!("CREATE TABLE doc ({COLUMNS}) PARTITION BY LIST (tenant_id)");
    db.execute_unprepared(&format!("CREATE EXTENSION postgres_fdw; {table}"))
        .await?;
    let _near = shard(&db, "near", "1, 3").await?;
    let far = shard(&db, "far", "2").await?;
    world::add_documents(&db).await?;
    world::add_groups(&db).await?;

    for user in [0, ADMIN] {
        let permit = world::actor(user)?.permit::<doc::Entity>("read")?;
        let statement = permit.find().statement(&db).await?;
        let plan = column::<String>(&db, &format!("EXPLAIN {statement}"))
            .await?
            .join("\n");
        assert!(
            plan.contains("doc_near") && !plan.contains("doc_far"),
            "{plan}"
        );
    }

    let instances = two_instances(&site.url, 4).await?;
    let clients = Clients::of(&instances, Weather::Retries);
    clients.run(24, pause(8_000)).await;
    assert_eq!(clients.answered(503), 0);
    let seen = clients.check(&db).await?;

    // A read never touches the other shard, and so does not miss it.
    drop(far);
    let everything = column::<i64>(&db, "SELECT count(*) FROM doc").await;
    assert!(everything.is_err());
    let actor = world::actor(ADMIN)?;
    let permit = actor.permit::<doc::Entity>("read")?;
    for _ in 0..10 {
        // Often enough for PostgreSQL to weigh a plan that is not made for one tenant.
        assert_eq!(permit.find().count(&db).await?, world::DOCS as u64);
    }
    // Nor does a write, though its key does not name the tenant.
    Operation::Update.run(&actor, &db).await?;
    Ok(format!(
        "{seen}\nwith the other shard stopped, reads and writes go on"
    ))
}

async fn shard(db: &DatabaseConnection, name: &str, tenants: &str) -> Outcome<Site> {
    let site = Site::start(Kind::Postgres).await?;
    let table = format!("CREATE TABLE doc ({COLUMNS}, PRIMARY KEY (id))");
    crate::support::execute(&site.url, &table).await?;
    db.execute_unprepared(&format!(
        "CREATE SERVER {name} FOREIGN DATA WRAPPER postgres_fdw
             OPTIONS (host '127.0.0.1', port '{}', dbname 'trial');
         CREATE USER MAPPING FOR CURRENT_USER SERVER {name} OPTIONS (user 'postgres');
         CREATE FOREIGN TABLE doc_{name} PARTITION OF doc FOR VALUES IN ({tenants})
             SERVER {name} OPTIONS (table_name 'doc')",
        site.port()
    ))
    .await?;
    Ok(site)
}
