<?xml version="1.0" encoding="UTF-8"?>
<!-- Only a list of jars: .ci/install copies them to its cache, and compiles the Java beside this file with javac. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>toxgrade</groupId>
  <artifactId>hapi-for-tests</artifactId>
  <version>1</version>
  <packaging>pom</packaging>

  <dependencies>
    <!-- It brings subscriptions, Bulk Data and HL7's validator with it. -->
    <dependency>
      <groupId>ca.uhn.hapi.fhir</groupId>
      <artifactId>hapi-fhir-jpaserver-base</artifactId>
      <version>8.8.0</version>
      <!-- These are not used here, and their manifests name missing jars, of which javac warns. -->
      <exclusions>
        <exclusion><groupId>*</groupId><artifactId>ojdbc11</artifactId></exclusion>
        <exclusion><groupId>*</groupId><artifactId>plantuml-mit</artifactId></exclusion>
        <exclusion><groupId>*</groupId><artifactId>xml-patch</artifactId></exclusion>
      </exclusions>
    </dependency>
    <dependency>
      <groupId>org.apache.tomcat.embed</groupId>
      <artifactId>tomcat-embed-core</artifactId>
      <version>10.1.50</version>
    </dependency>
    <dependency>
      <groupId>com.h2database</groupId>
      <artifactId>h2</artifactId>
      <version>2.3.232</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId>
      <artifactId>slf4j-simple</artifactId>
      <version>2.0.16</version>
    </dependency>
  </dependencies>
</project>
