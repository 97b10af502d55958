"""The values by which this tool marks what it writes to UniBee, and knows it again in a reply."""

MADE_BY = {"createdBy": "unibee-migrate"}
SOURCE_PRODUCT = "externalProductId"
QUIET_CANCEL_REASON = "CancelledByAnotherCreation"
