import httpx


def differences(migrate, files):
    return " ".join(migrate.dry_run(files, "--html", "plan.html").json["differences_from_stripe"])


def test_a_dry_run_says_what_this_unibee_does_otherwise_than_stripe(migrate, sandbox, export):
    key = {"Authorization": f"Bearer {sandbox.key}"}
    endpoint = {"url": "https://app.example.com/hooks", "events": ["invoice.paid", "user.created"]}
    httpx.post(f"{sandbox.url}/merchant/webhook/new_endpoint", json=endpoint, headers=key).raise_for_status()
    export.add("plain").add("taxed", exclusive_tax_rate=19)
    export.add("yearly", price="price_year", current_period_end="2027-02-02 09:30")
    said = differences(migrate, export.files)
    for part in (
        "expires its subscription after 24 hours",
        "about 7 webhooks to https://app.example.com/hooks",  # two for each import, and one for the switch
        "mail is on",
        "unpublished",
        "cannot refund the imported period",
        "Yearly subscriptions (1 here)",
    ):
        assert part in said
        assert part in (migrate.folder / "plan.html").read_text()
    assert "after 24 hours" in migrate("run", *export.files, "--dry-run").out


def test_the_differences_follow_the_settings(migrate, sandbox, export):
    sandbox.configure(incompleteExpireTime=30 * 86400)
    sandbox.set_mail(on=False)
    said = differences(migrate, export.add("plain").files)
    assert ("mail is off" in said, "No webhook endpoint" in said) == (True, True)
    assert ("expires" in said, "Yearly" in said) == (False, False)
    migrate.move(export.files)
    assert differences(migrate, export.files) == ""
