"""Section 4 of Ajdari and Ghate (2016), computed afresh and set beside what they published."""
