{
  "uid": "sctp_multihoming",
  "description": "Offer SCTP to a request with further local addresses. The empty alternative keeps TCP.",
  "priority": 1,
  "match": {
    "transport": {"value": "reliable"},
    "local_addresses": {"value": null}
  },
  "properties": [[
    {"transport": {"value": ["SCTP", "SCTP/UDP"], "precedence": 1, "score": 1}},
    {}
  ]]
}
