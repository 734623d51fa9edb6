"""Link adaptation: a modulation and a code rate for each packet, chosen from the feedback."""
