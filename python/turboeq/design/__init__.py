"""Design tools: limits, EXIT charts, and searches for codes and power splits."""
