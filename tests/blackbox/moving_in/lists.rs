//! Lists of people as other systems export them.

use serde_json::{Value, json};

use super::{command, refusal};
use crate::support::assert_contains;
use crate::support::site::Site;

/// As `login|name|mail|suspended|has a password`.
async fn imported(site: &Site, list: &str) -> Vec<String> {
    site.write("people", list);
    command(site, "import people").await;
    assert_contains(command(site, "import people").await, "Imported 0 accounts");
    let row = |account: &Value| {
        let [login, name, email] = ["login", "name", "email"].map(|key| account[key].as_str().unwrap_or_default());
        format!("{login}|{name}|{email}|{}|{}", account["suspended"], account["password_scheme"].is_string())
    };
    site.accounts().await.iter().map(row).collect()
}

#[tokio::test]
async fn people_without_a_password_are_imported_and_disabled_ones_are_suspended() {
    let (ann, bob) = ("ann|Ann Lee|ann@example.org|false|false", "bob|Bob Ray|bob@example.org|true|false");
    for (list, expected) in [
        ("username,firstname,lastname,email\nann,Ann,Lee,ann@example.org\n", &[ann][..]),
        (
            "First Name [Required],Last Name [Required],Email Address [Required],Password [Required],Password Hash \
             Function [UPLOAD ONLY],New Primary Email [UPLOAD ONLY],Status [READ ONLY],New Status [UPLOAD ONLY]\n\
             Ann,Lee,ann@example.org,****,,,Active,\nBob,Ray,bob@example.org,****,,,Suspended,\n",
            &[ann, bob],
        ),
        (
            "userPrincipalName,displayName,surname,mail,givenName,id,userType,accountEnabled,passwordPolicies\n\
             ann@corp.example.org,Ann Lee,Lee,ann@example.org,Ann,1f,Member,True,\n\
             bob@corp.example.org,Bob Ray,Ray,bob@example.org,Bob,2f,Member,False,\n",
            &[ann, bob],
        ),
        (
            "id,displayname,password,is_guest,admin,deactivated\n@ann:example.org,Ann,correct horse,false,false,false\n\
             bob,Bob,correct horse,false,false,true\neve,Eve,,false,false,false\n",
            &["ann|Ann||false|true", "bob|Bob||true|true", "eve|Eve||false|false"],
        ),
        ("username,password,deactivated\nbob,correct horse,TRUE\n", &["bob|||true|true"]),
        (
            "dn: uid=ann,dc=org\nobjectClass: inetOrgPerson\nuserid: ann\ncommonName: Ann Lee\nmail: ann@example.org\n\n\
             dn: uid=eve,dc=org\nuid: eve\nuserPassword: {SASL}eve@EXAMPLE.ORG\n\n",
            &[ann, "eve|||false|false"],
        ),
    ] {
        assert_eq!(imported(&Site::new(), list).await, expected, "{list}");
    }
}

#[tokio::test]
async fn someone_who_was_imported_without_a_password_can_be_invited() {
    let site = Site::new().with(json!({"console": {}}));
    imported(&site, "dn: uid=ann,dc=org\nuid: ann\npwdEndTime: 299901311200+0130\n\n").await;
    assert_eq!(site.account("ann").await["expires_at"], "2999-01-31T10:30:00.000Z");
    assert_contains(command(&site, "account invite ann").await, "http://127.0.0.1:5080/invitation?token=");
}

#[tokio::test]
async fn a_misspelt_heading_or_an_unclear_state_is_refused() {
    let site = Site::new();
    for (list, cause) in [
        ("login,name,Passwort\nann,Ann,correct horse\n", "no column is headed password"),
        ("login,name,deactivated\nann,Ann,vielleicht\n", r#"line 2: the cell under "deactivated" is neither"#),
        ("name,email\nAnn,ann@example.org\nAnn,ann@example.com\n", "line 3: line 2 has the same login"),
    ] {
        site.write("people", list);
        assert_contains(refusal(&site, "import people").await, cause);
    }
}
