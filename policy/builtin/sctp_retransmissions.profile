{
  "uid": "sctp_retransmissions",
  "description": "Offer SCTP to a request that limits retransmissions. The empty alternative keeps TCP.",
  "priority": 1,
  "match": {
    "transport": {"value": "reliable"},
    "max_retransmissions": {"value": null}
  },
  "properties": [[
    {"transport": {"value": ["SCTP", "SCTP/UDP"], "precedence": 1, "score": 1}},
    {}
  ]]
}
