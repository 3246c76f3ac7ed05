"""What people read: tables, figures, pages and progress."""
