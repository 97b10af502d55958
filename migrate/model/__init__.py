"""The types that every stage shares: records, money, dates, reasons, import specs and UniBee's state. No I/O."""
