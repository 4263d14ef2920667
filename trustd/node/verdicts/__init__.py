"""What is derived from the evidence: scores, verdicts and bans."""
