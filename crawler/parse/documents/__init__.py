"""Reading documents: PDF, DOCX, XLSX, PPTX, Markdown and plain text."""
