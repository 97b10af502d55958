"""Reads the cells that are particular to WooCommerce's export."""
