"""Options that several commands share, and the values they stand for."""

import os
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from migrate.cli.log_output import with_log
from migrate.model.decisions import Choices
from migrate.model.errors import InputError
from migrate.model.unibee_state import Edition
from migrate.sources import ReadOptions, files_named
from migrate.system.private_file import STDOUT, check_writable

if TYPE_CHECKING:
    from click.types import OptionHelpExtra

    from migrate.unibee.client import UniBee

Command = TypeVar("Command", bound=Callable[..., Any])
Options = dict[str, Any]


class _UnlistedRange(click.Option):
    """Limits that only catch slips are left out of --help; a value beyond them gets them in its error."""

    def get_help_extra(self, ctx: click.Context) -> "OptionHelpExtra":
        extra = super().get_help_extra(ctx)
        extra.pop("range", None)
        return extra


def whole_number(*names: str, least: int, most: int | None = None, **settings: Any) -> Callable[[Command], Command]:
    return click.option(*names, cls=_UnlistedRange, type=click.IntRange(least, most), metavar="N", **settings)


def _together(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def read_time(context: click.Context, option: click.Parameter, text: str | None) -> datetime | None:
    try:
        when = None if text is None else datetime.fromisoformat(text.removesuffix(" UTC"))
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a time. Write it as 2026-02-10T12:00:00Z.") from None
    return when and when.replace(tzinfo=when.tzinfo or UTC).astimezone(UTC)


def _read_defaults(context: click.Context, option: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    if wrong := [pair for pair in pairs if "=" not in pair]:
        raise click.BadParameter(f"{wrong[0]!r} has no value. Write it as country=DE.")
    return {name.strip(): value for name, _, value in (pair.partition("=") for pair in pairs)}


def _finite(context: click.Context, option: click.Parameter, number: float | None) -> float | None:
    if number != number:
        raise click.BadParameter("it must be a number")
    return number


def _number(*names: str, least: float, most: float, **settings: Any) -> Callable[[Command], Command]:
    return click.option(*names, cls=_UnlistedRange, type=click.FloatRange(least, most), callback=_finite, **settings)


mapping = click.option("--mapping", metavar="NAME|PATH", help="A built-in format or a mapping file. Default: detected.")
defaults = click.option(
    "--default",
    "defaults",
    metavar="FIELD=VALUE",
    multiple=True,
    callback=_read_defaults,
    help="Fill a field that is empty or absent, as in country=DE. Repeatable.",
)


def files(*, required: bool = True) -> Callable[[Command], Command]:
    return _together(
        click.argument(
            "files",
            metavar="FILE..." if required else "[FILE...]",
            nargs=-1,
            required=required,
            type=click.Path(allow_dash=True, readable=False),
        ),
        mapping,
        defaults,
        click.option(
            "--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="How to read a date such as 03/04/2026."
        ),
        click.option("--decimal-mark", type=click.Choice([".", ","]), help="How to read an amount such as 1.234."),
        click.option("--encoding", metavar="NAME", help="Of the files, such as cp1250. Default: detected."),
        click.option(
            "--timezone", metavar="ZONE", help="Of times that name none, such as Europe/Berlin. Default: UTC."
        ),
    )


target = _together(
    click.option(
        "--url",
        metavar="URL",
        envvar="UNIBEE_URL",
        help="UniBee's API, or set UNIBEE_URL. The key comes from UNIBEE_API_KEY.",
    ),
    _number("--rate", least=0.1, most=100_000, metavar="N", help="Calls a second. Default: half of UniBee's limit."),
    _number(
        "--timeout", least=0.05, most=3600, default=60, metavar="SECONDS", help="To wait for a reply. Default: 60."
    ),
    click.option("--edition", type=click.Choice(["self-hosted", "cloud"]), help="Default: what the server shows."),
    click.option("--allow-http", is_flag=True, help="Send the key over plain HTTP to another machine."),
    with_log,
)
ledger = click.option(
    "--ledger",
    type=click.Path(dir_okay=False, path_type=Path),
    default="state.db",
    help="The record of what was sent. Default: state.db.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
yes = click.option("--yes", "-y", is_flag=True, help="Do not ask. Needed without a terminal.")
dry_run = click.option("--dry-run", is_flag=True, help="Say what would happen, and write nothing.")
only = click.option("--only", metavar="ID", multiple=True, help="Just this subscription. Repeatable.")
as_of = click.option("--as-of", metavar="TIME", callback=read_time, help="Decide as at this UTC time instead of now.")
report = click.option("--report", metavar="PATH", help="Write JSON Lines, one subscription each; - is standard output.")
settle = _number(
    "--settle",
    least=0,
    most=3600,
    default=30,
    metavar="SECONDS",
    help="To wait for a write whose reply was lost before sending it again. Default: 30.",
)
stripe_rate = _number(
    "--stripe-rate", least=0.1, most=100_000, default=15, metavar="N", help="Calls a second to Stripe. Default: 15."
)
stripe_account = _together(
    click.option(
        "--stripe-account", metavar="ACCT_ID", help="A connected account, where STRIPE_API_KEY is its platform's key."
    ),
    with_log,
)
allow_email = click.option(
    "--allow-customer-email",
    is_flag=True,
    help="Carry tax, discounts, add-ons and endings, which makes UniBee e-mail those customers.",
)
expect_stopped = click.option(
    "--expect-stopped", is_flag=True, help="You have stopped the imported rows at the source by hand."
)
later_exports = _together(
    click.option("--allow-revert", is_flag=True, help="Follow a change that takes back an earlier update."),
    expect_stopped,
)
choices = _together(
    allow_email,
    click.option("--accept-tax-change", is_flag=True, help="Import rows that UniBee will tax at another rate."),
    click.option("--accept-rounding", is_flag=True, help="Import rows whose bill moves by rounding alone."),
    click.option(
        "--product", "products", metavar="ID|NAME", multiple=True, help="Migrate only this product. Repeatable."
    ),
    click.option(
        "--exclude-product", "excluded_products", metavar="ID|NAME", multiple=True, help="Leave it out. Repeatable."
    ),
    click.option(
        "--accept-payment-terms",
        is_flag=True,
        help="Import invoiced customers whose time to pay is longer than UniBee waits.",
    ),
    click.option(
        "--accept-flat-terms",
        is_flag=True,
        help="Import tiered prices, several discounts and several tax rates as one figure each, at today's total.",
    ),
    click.option(
        "--accept-status-change",
        is_flag=True,
        help="Import free plans as long trials, dated pauses as active, and later price rises on the new plan.",
    ),
    click.option(
        "--accept-product-copy",
        is_flag=True,
        help="Import a customer's second subscription in a product into a copy of that product.",
    ),
    click.option("--include-history", is_flag=True, help="Also keep ended subscriptions, as past ones."),
    click.option(
        "--no-customer-details", is_flag=True, help="Leave out names and addresses, and save a call a customer."
    ),
    _number(
        "--lead-hours",
        least=3,
        most=24 * 366,
        metavar="N",
        help="Hold renewals this close, 3 or more. Default: UniBee's invoice lead time.",
    ),
)


def read_options(options: Options) -> ReadOptions:

    names = ("mapping", "defaults", "date_order", "decimal_mark", "encoding", "timezone")
    return ReadOptions(**{name: options[name] for name in names})


def choices_from(options: Options) -> Choices:

    names = (
        "allow_customer_email",
        "accept_tax_change",
        "accept_rounding",
        "accept_payment_terms",
        "accept_flat_terms",
        "accept_status_change",
        "accept_product_copy",
        "include_history",
        "lead_hours",
        "products",
        "excluded_products",
    )
    chosen = {name: options[name] for name in names}
    chosen |= {name: options[name] for name in ("allow_revert", "expect_stopped") if name in options}
    return Choices(customer_details=not options["no_customer_details"], **chosen)


def edition_from(options: Options) -> Edition | None:

    return Edition(options["edition"]) if options["edition"] else None


def connect(options: Options) -> "UniBee":
    from migrate.unibee.client import Target, UniBee  # an offline dry run does not wait for httpx to load

    if not options["url"]:
        raise InputError("Say where UniBee is with --url or UNIBEE_URL. `migrate sandbox` starts one to rehearse on.")
    key = os.environ.get("UNIBEE_API_KEY", "")
    edition = options["edition"]
    return UniBee(Target(options["url"], key, options["rate"], options["timeout"], options["allow_http"], edition))


def check_outputs(options: Options, *names: str) -> None:
    """Each named option is a path to write; standard output can hold only one thing."""

    paths = [options[name] for name in names if options[name]]
    if paths.count(STDOUT) + bool(options["as_json"]) > 1:
        raise InputError("Only one of --json and an output named - can have standard output. Give the other a file.")
    for index, path in enumerate(paths):
        check_writable(
            path,
            keep=[
                *files_named(options.get("files", ())),
                options["ledger"],
                options.get("mapping") or "",
                *paths[:index],
            ],
        )
