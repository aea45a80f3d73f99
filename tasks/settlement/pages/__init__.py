"""The members' statements, the operator's report and the study's page, each with its template."""
