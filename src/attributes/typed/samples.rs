//! Made-up JSON, of which a type may take some.

use std::sync::LazyLock;

use serde_json::{Value as Json, json};

/// Two of each sort, so that it can be told afterwards where a made-up value went.
pub(crate) static SAMPLES: LazyLock<Vec<[Json; 2]>> = LazyLock::new(|| {
    let texts = [
        ["2001-02-03", "2002-03-04"],
        ["01:02:03", "02:03:04"],
        ["2001-02-03T01:02:03", "2002-03-04T02:03:04"],
        ["2001-02-03T01:02:03Z", "2002-03-04T02:03:04Z"],
        [
            "00000000-0000-4000-8000-000000000001",
            "00000000-0000-4000-8000-000000000002",
        ],
        ["one@example.com", "two@example.org"],
        ["https://example.com/", "https://example.org/"],
        ["192.0.2.1", "192.0.2.2"],
    ];
    let shapes = [
        [json!("1"), json!("2")],
        [json!(1), json!(2)],
        [json!(false), json!(true)],
        [json!({}), json!({})],
        [json!([]), json!([])],
        [json!([1, 1]), json!([2, 2])],
        [json!(["1", "1"]), json!(["2", "2"])],
        [json!(null), json!(null)],
    ];
    let texts = texts.map(|pair| pair.map(Json::from));
    shapes.into_iter().chain(texts).collect()
});

/// The variants that an enum lists in its complaint about the variant `?`.
pub(crate) fn variants_in(complaint: &str) -> Vec<&str> {
    let listed = complaint.strip_prefix("unknown variant `?`").unwrap_or("");
    listed.split('`').skip(1).step_by(2).collect()
}
