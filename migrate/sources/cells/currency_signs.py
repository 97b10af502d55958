"""Says which currencies a sign such as $, ¥ or kr can stand for."""

_DOLLARS = (
    "USD AUD CAD NZD SGD HKD TWD BBD BMD BND BSD BZD FJD GYD JMD KYD LRD NAD SBD SRD TTD XCD ZWG ZWL "
    "MXN ARS CLP COP CUP DOP UYU BRL NIO MOP CVE TOP WST"
)
_CURRENCIES = {
    "$": _DOLLARS,
    "R$": "BRL",
    "C$": "CAD NIO",
    "NT$": "TWD",
    "RD$": "DOP",
    "EC$": "XCD",
    "€": "EUR",
    "£": "GBP EGP FKP GIP LBP SDG SHP SSP SYP",
    "¥": "JPY CNY",
    "\uffe5": "JPY CNY",
    "円": "JPY",
    "₹": "INR",
    "₩": "KRW KPW",
    "₽": "RUB",
    "₺": "TRY",
    "₪": "ILS",
    "₫": "VND",
    "฿": "THB",
    "₴": "UAH",
    "₱": "PHP",
    "kr": "SEK NOK DKK ISK",
    "Fr": "CHF XAF XOF XPF BIF CDF DJF GNF KMF RWF",
    "zł": "PLN",
    "Kč": "CZK",
    "Ft": "HUF",
}


def can_stand_for(sign: str, currency: str) -> bool:
    """Letters before a sign narrow it to the currencies whose code begins so, as in US$, A$ and CN¥."""
    sign = sign.removesuffix(".")
    if sign in _CURRENCIES:
        return currency in _CURRENCIES[sign].split()
    if sign.isalpha():
        return sign.upper() == currency
    return currency.startswith(sign[:-1]) and currency in _CURRENCIES[sign[-1]].split()
