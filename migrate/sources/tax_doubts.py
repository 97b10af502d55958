"""The reasons to hold a row whose automatic tax may differ from the rate that the user gave with --default."""

from migrate.model.reasons import Code

INCLUSION_DOUBT = Code.TAX_UNCONFIRMED.because(
    "an account setting decides whether its price includes tax; give --default tax_inclusive=true or false"
)
REVERSE_CHARGE_DOUBT = Code.TAX_UNCONFIRMED.because(
    "the customer has a VAT number, so automatic tax may charge nothing instead of the default rate"
)
LOCATION_DOUBT = Code.TAX_UNCONFIRMED.because(
    "the source cannot place the customer, so automatic tax may charge nothing instead of the default rate"
)
