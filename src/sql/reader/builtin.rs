//! The functions and operators that surely read no table.

use std::{collections::HashSet, sync::LazyLock};

use sea_orm::DbBackend;

use super::token::{Kind, Place, Token};

/// Syntax and types that a parenthesis can follow. None of them can name a function.
const SYNTAX: &str = "all and as between by case cast char character collate decimal distinct else \
    except exists from group having in intersect is join like limit not numeric on or select then \
    union using values varchar when where";

const COMMON: &str = "abs acos asin atan atan2 avg ceil ceiling coalesce concat concat_ws cos count \
    cume_dist degrees dense_rank exp first_value floor format lag last_value lead length ln log \
    log10 lower ltrim max min mod nth_value ntile nullif octet_length percent_rank pi pow power \
    radians rank replace round row_number rtrim sign sin sqrt substr substring sum tan trim upper \
    json_array json_object";

const POSTGRES: &str = "any array bit both extract float ilike interval lateral leading offset only \
    overlaps overlay position row some time timestamp timestamptz to trailing varying zone \
    current_time current_timestamp localtime localtimestamp \
    age array_agg array_append array_cat array_dims array_length array_lower array_ndims \
    array_position array_positions array_prepend array_remove array_replace array_to_json \
    array_to_string array_upper ascii bit_and bit_length bit_or bool_and bool_or btrim cardinality \
    cbrt char_length character_length chr clock_timestamp convert_from convert_to current_database \
    current_schema current_setting date date_bin date_part date_trunc daterange decode div encode \
    every family gcd gen_random_uuid generate_series generate_subscripts greatest host initcap \
    int4range int8range isempty isfinite json_agg json_array_elements json_array_elements_text \
    json_array_length json_build_array json_build_object json_each json_each_text \
    json_extract_path json_extract_path_text json_object_agg json_object_keys json_typeof \
    jsonb_agg jsonb_array_elements jsonb_array_elements_text jsonb_array_length jsonb_build_array \
    jsonb_build_object jsonb_contains jsonb_each jsonb_each_text jsonb_exists jsonb_exists_all \
    jsonb_exists_any jsonb_extract_path jsonb_extract_path_text jsonb_insert jsonb_object_agg \
    jsonb_object_keys jsonb_path_exists jsonb_path_match jsonb_path_query jsonb_path_query_array \
    jsonb_path_query_first jsonb_set jsonb_strip_nulls jsonb_typeof justify_days justify_hours \
    justify_interval lcm least left lower_inc lower_inf lpad make_date make_interval make_time \
    make_timestamp make_timestamptz masklen md5 mode network now num_nonnulls num_nulls numrange \
    percentile_cont percentile_disc phraseto_tsquery plainto_tsquery quote_ident quote_literal \
    random regexp_count regexp_like regexp_match regexp_matches regexp_replace \
    regexp_split_to_array regexp_split_to_table regexp_substr repeat reverse right row_to_json \
    rpad setweight sha224 sha256 sha384 sha512 split_part starts_with statement_timestamp stddev \
    string_agg string_to_array string_to_table strpos timezone to_char to_date to_hex to_json \
    to_jsonb to_number to_timestamp to_tsquery to_tsvector transaction_timestamp translate trunc \
    ts_headline ts_rank ts_rank_cd tsrange tstzrange unnest upper_inc upper_inf variance \
    websearch_to_tsquery width_bucket";

const MYSQL: &str = "any binary both convert div double extract float index interval key leading \
    match position regexp rlike row some trailing xor \
    current_date current_time current_timestamp localtime localtimestamp \
    adddate addtime ascii bin bit_and bit_count bit_length bit_or bit_xor char_length \
    character_length conv convert_tz crc32 curdate curtime database date date_add date_format \
    date_sub datediff datetime day dayname dayofmonth dayofweek dayofyear elt field find_in_set \
    from_base64 from_days from_unixtime greatest group_concat hex hour if ifnull inet6_aton \
    inet6_ntoa inet_aton inet_ntoa instr isnull json_arrayagg json_contains json_contains_path \
    json_depth json_extract json_insert json_keys json_length json_merge_patch json_objectagg \
    json_overlaps json_quote json_remove json_replace json_search json_set json_type json_unquote \
    json_valid json_value last_day lcase least left locate log2 lpad makedate maketime md5 \
    microsecond mid minute month monthname now ord quarter quote rand regexp_instr regexp_replace \
    regexp_substr repeat reverse right rpad sec_to_time second sha1 sha2 soundex space std stddev \
    str_to_date strcmp subdate substring_index subtime sysdate time time_format time_to_sec \
    timediff timestamp timestampadd timestampdiff to_base64 to_days to_seconds truncate ucase \
    unhex unix_timestamp utc_date utc_time utc_timestamp uuid uuid_short variance week weekday \
    weekofyear year yearweek";

const SQLITE: &str = "glob date datetime group_concat hex if ifnull iif instr json json_array_length \
    json_each json_extract json_group_array json_group_object json_insert json_patch json_quote \
    json_remove json_replace json_set json_tree json_type json_valid jsonb jsonb_extract julianday \
    likelihood likely log2 printf quote random randomblob strftime string_agg time timediff total \
    trunc typeof unhex unicode unixepoch unlikely zeroblob";

/// PostgreSQL alone lets a schema define operators.
const POSTGRES_SYMBOLS: &str = "( ) [ ] , . : :: := => + - * / % ^ = <> != < > <= >= || & | # ~ << >> \
    <<= >>= ~* !~ !~* ~~ ~~* !~~ !~~* ^@ @> <@ && &< &> -|- -> ->> #> #>> #- ? ?| ?& @? @@ @ |/ ||/ !!";

/// `IN`, `BETWEEN`, `LIKE`, `CASE` and others use these without spelling them.
const IMPLIED_OPERATORS: &str = "= <> < > <= >= ~ !~ ~~ ~~* !~~ !~~*";

/// The names of the application's functions and operators, in lowercase. One that is named like a
/// built-in is called in its place where the types fit better.
#[derive(Default)]
pub(crate) struct Redefined(HashSet<String>);

impl FromIterator<String> for Redefined {
    fn from_iter<I: IntoIterator<Item = String>>(names: I) -> Self {
        Self(names.into_iter().map(|it| it.to_lowercase()).collect())
    }
}

impl Redefined {
    pub(super) fn has(&self, name: &str) -> bool {
        self.0.contains(&name.to_lowercase())
    }

    /// Whether the tokens may call one of them.
    pub(super) fn is_called_in(&self, tokens: &[Token]) -> bool {
        let is_call = |it: &Place| it.token().kind == Kind::Symbol || it.near(1).is("(");
        let mut calls = Place::all(tokens).filter(is_call);
        !self.0.is_empty()
            && (IMPLIED_OPERATORS.split(' ').any(|it| self.0.contains(it))
                || calls.any(|it| self.has(&it.token().text)))
    }
}

fn words(lists: [&'static str; 3]) -> HashSet<&'static str> {
    lists.into_iter().flat_map(str::split_whitespace).collect()
}

/// Whether a function is called here that the application may have defined, or that runs SQL.
pub(super) fn is_unknown_call(place: Place, backend: DbBackend) -> bool {
    static KNOWN: LazyLock<[HashSet<&str>; 3]> =
        LazyLock::new(|| [POSTGRES, MYSQL, SQLITE].map(|own| words([SYNTAX, COMMON, own])));
    let (token, before) = (place.token(), place.near(-1));
    if !place.near(1).is("(") || !token.may_be_name() || before.is_any(&["as", "::"]) {
        return false;
    }
    let known = match backend {
        DbBackend::Postgres => &KNOWN[0],
        DbBackend::MySql => &KNOWN[1],
        _ => &KNOWN[2],
    };
    let is_syntax = before.is(")") && token.is_any(&["filter", "over"])
        || before.is("member") && token.is("of")
        || before.is("on") && token.is("conflict") && is_followed_by_do(place)
        || before.is("not") && token.is("materialized") && place.near(-2).is("as");
    // In quotes or after a schema, the same name can be the application's function.
    !is_syntax
        && (token.kind != Kind::Word || !known.contains(token.text.to_ascii_lowercase().as_str()))
}

/// Tells the `ON CONFLICT (…) DO` of an insert from a join on a function of that name.
fn is_followed_by_do(conflict: Place) -> bool {
    let open = conflict.ahead(1);
    let close = open.ahead(1 + open.inside().len());
    close.near(1).is("do")
}

pub(super) fn is_unknown_operator(place: Place, backend: DbBackend) -> bool {
    let token = place.token();
    match backend {
        DbBackend::Postgres => {
            token.kind == Kind::Symbol && !POSTGRES_SYMBOLS.split(' ').any(|it| token.is(it))
        }
        // These call functions that SQLite leaves to the application.
        DbBackend::Sqlite => token.is_any(&["regexp", "match"]),
        _ => false,
    }
}
