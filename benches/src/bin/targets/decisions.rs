//! Making a permit for a user of three roles, in a small policy and in a large one.
//!
//! That looks up grants by their names and evaluates no rule, which is the database's work.

use std::{future::ready, time::Duration};

use rowgate::{Definition, Policy, Subject};

use crate::{
    Result,
    race::{Contender, agree, medians},
    report::{Comparison, Report, Target, Unit},
};

const ACTIONS: [&str; 4] = ["create", "read", "update", "delete"];
/// Over the hundred questions in one timing, which would otherwise be mostly cache misses.
const PASSES: usize = 10;
const ROLES: [&str; 3] = ["role1", "role9", "role17"];

#[derive(Clone)]
struct User(Vec<String>);

impl Subject for User {
    fn roles(&self) -> impl IntoIterator<Item = impl AsRef<str>> {
        &self.0
    }
}

/// A role, a resource and an action. Each role has five, and the first hundred are always the same.
fn definitions(count: usize) -> impl Iterator<Item = [String; 3]> {
    (0..count).map(|at| {
        let (role, resource) = (at / 5, at / 100 * 25 + at % 25);
        [
            format!("role{role}"),
            format!("Kind{resource}"),
            ACTIONS[at % 4].to_owned(),
        ]
    })
}

fn rowgate(count: usize) -> Result<Policy<User>> {
    let policy = definitions(count).fold(Policy::builder(), |policy, [role, resource, action]| {
        policy.define(
            Definition::role(role)
                .on_named(resource)
                .any([action], ["*"]),
        )
    });
    Ok(policy.build()?)
}

pub async fn measure(report: &mut Report) -> Result<()> {
    let questions = (0..PASSES).flat_map(|_| definitions(100));
    let questions = Vec::from_iter(questions.map(|[_, resource, action]| (resource, action)));
    let (user, small, large) = (
        User(ROLES.map(str::to_owned).into()),
        rowgate(100)?,
        rowgate(10_000)?,
    );

    let ours = |policy: &Policy<User>| -> Result<Vec<bool>> {
        let each = questions.iter();
        each.map(|(resource, action)| Ok(policy.permit_named(&user, action, resource)?.granted()))
            .collect()
    };
    let granted = ours(&small)?.into_iter().filter(|it| *it).count();
    if granted != ROLES.len() * 5 * PASSES {
        return Err(format!("{granted} of the decisions grant, and not five for each role").into());
    }
    let contenders = [
        Contender::new("rowgate", || ready(ours(&small))),
        Contender::new("rowgate with 10,000", || ready(ours(&large))),
    ];
    agree(&contenders, Ok).await?;
    let times = medians(&contenders, 3, Duration::from_secs(5)).await?;
    let each = |at: usize| times[at] / questions.len() as f64;
    report.others.push(Comparison {
        work: "Making a permit, 10,000 definitions".to_owned(),
        against: "100 definitions",
        unit: Unit::Seconds,
        ours: each(1),
        theirs: each(0),
        target: Target::AtMost(1.5),
    });
    Ok(())
}
